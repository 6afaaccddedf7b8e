// Draws the racks of each scene at one moment. All times are the engine's; nothing is simulated here.
"use strict";
const film = JSON.parse(document.getElementById("film").textContent);
const [play, speed, clock, time] = ["play", "speed", "clock", "time"].map((id) => document.getElementById(id));
const INK = "#1c2430", GREY = "#525c69", PALE = "#f1f3f6", BLOCKED = "#882255";
const TOP = 22, LANE = 56, RACK_WIDTH = 7, RACK_HEIGHT = 20, PITCH = 9, MOST_PIPETTORS = 6;
const CLOCK_STEPS = 1440;

function added(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

// Where every rack and its samples are at the tick `now`.
function stateAt(scene, now) {
  const lanes = scene.modules.map(() => ({ waiting: [], held: [], incubating: [] }));
  const state = { lanes, loader: [], moving: [], done: 0 };
  for (const [kind, reached, admitted, finish, visits] of scene.racks) {
    if (finish <= now) state.done += 1;
    if (now < reached || finish <= now) continue;
    const colour = scene.classes[kind][1];
    if (now < admitted) state.loader.push({ colour });
    let from = -1, since = admitted;
    for (const [module, queued, start, end, left, ready] of visits) {
      const lane = lanes[module];
      if (since <= now && now < queued) {
        state.moving.push({ colour, from, to: module, share: (now - since) / (queued - since) });
      }
      if (queued <= now && now < start) lane.waiting.push({ colour, queued });
      if (start <= now && now < left) {
        lane.held.push({ colour, start, blocked: now >= end, share: Math.min((now - start) / (end - start), 1) });
      }
      if (end <= now && now < ready) lane.incubating.push({ colour, end, share: (now - end) / (ready - end) });
      [from, since] = [module, left];
    }
  }
  for (const lane of lanes) {
    lane.waiting.sort((first, second) => first.queued - second.queued);
    lane.held.sort((first, second) => first.start - second.start);
  }
  return state;
}

function countsOf(state) {
  const all = (part) => state.lanes.flatMap((lane) => lane[part]);
  const blocked = all("held").filter((rack) => rack.blocked).length;
  return `In the loader: ${state.loader.length}. Waiting: ${all("waiting").length}. ` +
    `Pipetted: ${all("held").length - blocked}. Blocked: ${blocked}. ` +
    `Incubating: ${all("incubating").length}. Done: ${state.done}.`;
}

function draw({ scene, canvas, counts }, now) {
  const width = canvas.clientWidth, height = TOP + LANE * (scene.modules.length + 1), scale = devicePixelRatio;
  Object.assign(canvas, { width: width * scale, height: height * scale });
  const pen = canvas.getContext("2d"), state = stateAt(scene, now);
  pen.scale(scale, scale);
  pen.font = "13px system-ui, sans-serif";
  const places = Math.min(Math.max(...scene.modules.map((module) => module.pipettors)), MOST_PIPETTORS);
  const queueEnd = width * 0.46, pipettors = queueEnd + 10, incubator = pipettors + Math.max(places * 22, 58) + 8;
  const middle = (lane) => TOP + LANE * (lane + 1) + 35;
  const box = (colour, ...rectangle) => { pen.fillStyle = colour; pen.fillRect(...rectangle); };
  const write = (text, x, y, colour = GREY, align = "left") => {
    Object.assign(pen, { fillStyle: colour, textAlign: align }).fillText(text, x, y);
  };
  const rack = (colour, x, y) => box(colour, x, y - RACK_HEIGHT / 2, RACK_WIDTH, RACK_HEIGHT);
  const room = Math.floor((queueEnd - 4) / PITCH);
  const placeInQueue = (position) => queueEnd - PITCH * (Math.min(position, room - 1) + 1);
  const queue = (name, racks, lane) => {
    const y = middle(lane);
    write(name, 0, y - 19, INK);
    box(PALE, 0, y - 14, queueEnd, 28);
    racks.slice(0, room).forEach(({ colour }, position) => rack(colour, placeInQueue(position), y));
    if (racks.length) write(racks.length, queueEnd, y - 19, INK, "right");
  };

  write("Waiting", queueEnd, 13, GREY, "right");
  write("Pipettor", pipettors, 13);
  write("Incubator", incubator, 13);
  queue("Loader", state.loader, -1);
  scene.modules.forEach((module, number) => {
    const lane = state.lanes[number], y = middle(number), span = width - incubator;
    const stopped = module.stops.some(([start, end]) => start <= now && now < end);
    queue(module.name, lane.waiting, number);
    for (let place = 0; place < Math.min(module.pipettors, places); place++) {
      const x = pipettors + 22 * place, held = lane.held[place];
      box(held?.blocked ? BLOCKED : stopped ? "#E69F00" : "#cfd6df", x, y - 14, 19, 28);
      if (!held) continue;
      box("#fff", x + 4, y - 11, 11, 22);
      rack(held.colour, x + 6, y);
      box(INK, x, y + 15, 19 * held.share, 2);
    }
    const blocked = lane.held.some((held) => held.blocked);
    if (stopped || blocked) write(stopped ? "Stopped" : "Blocked", pipettors, y - 19, stopped ? "#8a5a00" : BLOCKED);
    else if (lane.held.length > places) write(lane.held.length, pipettors, y - 19, INK);
    box("#e6f1f9", incubator, y - 14, span, 28);
    for (const { colour, end, share } of lane.incubating) {
      pen.fillStyle = colour;
      pen.beginPath();
      pen.arc(incubator + 5 + share * (span - 10), y - 9 + 6 * (Math.abs(end) % 4), 3.5, 0, 2 * Math.PI);
      pen.fill();
    }
    if (lane.incubating.length) write(lane.incubating.length, width, y - 19, INK, "right");
  });
  for (const { colour, from, to, share } of state.moving) {
    const fromX = from < 0 ? placeInQueue(0) : pipettors + 6, toX = placeInQueue(state.lanes[to].waiting.length);
    rack(colour, fromX + share * (toX - fromX), middle(from) + share * (middle(to) - middle(from)));
  }
  counts.textContent = countsOf(state);
}

const stages = film.scenes.map((scene) => {
  const section = added(document.getElementById("scenes"), "section");
  if (film.scenes.length > 1) added(section, "h2", scene.name);
  const canvas = added(section, "canvas"), counts = added(section, "p", "", "note counts");
  canvas.style.height = `${TOP + LANE * (scene.modules.length + 1)}px`;
  Object.assign(canvas, { role: "img", ariaLabel: `The racks on ${scene.name}. Their counts follow.` });
  const legend = added(section, "p", "", "note");
  for (const [name, colour] of scene.classes.slice(0, 15)) {
    const key = added(legend, "span", "", "key");
    added(key, "i").style.background = colour;
    key.append(name);
  }
  return { scene, canvas, counts };
});

let share = film.hasClock && film.length > 86000 ? 1 / 3 : 0; // Of the day. A lab is quiet at midnight.
let lastFrame = null, frameRequest = null;

function show() {
  const moment = share * film.length;
  time.textContent = film.hasClock ? new Date(Math.round(moment) * 1000).toISOString().slice(11, 19) : moment.toFixed(1);
  clock.value = share * CLOCK_STEPS;
  clock.ariaValueText = time.textContent;
  for (const stage of stages) draw(stage, share * stage.scene.ticks);
}

function advance(frame) {
  const seconds = Math.min((frame - (lastFrame ?? frame)) / 1000, 0.25); // A hidden tab gets no frames.
  lastFrame = frame;
  share = Math.min(share + seconds * speed.value / film.length, 1);
  show();
  if (share < 1) frameRequest = requestAnimationFrame(advance);
  else setPlaying(false);
}

function setPlaying(playing) {
  cancelAnimationFrame(frameRequest);
  if (playing && share === 1) share = 0;
  play.textContent = playing ? "Pause" : "Play";
  lastFrame = null;
  frameRequest = playing ? requestAnimationFrame(advance) : null;
}

for (const factor of [10, 30, 60, 180, 600, 1800]) {
  const label = film.hasClock ? `${factor}×` : `${factor / 60}×`;
  speed.add(new Option(label, film.hasClock ? factor : factor * film.length / 86400, false, factor === 60));
}
clock.max = CLOCK_STEPS;
clock.oninput = () => { share = clock.value / CLOCK_STEPS; show(); };
play.onclick = () => setPlaying(frameRequest === null);
addEventListener("resize", show);
show();
// A page that holds this one in a frame can then make the frame fit.
new ResizeObserver(() => parent.postMessage({ watchHeight: document.body.offsetHeight }, "*")).observe(document.body);
