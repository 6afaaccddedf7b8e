// Sends a chosen or dropped file to the app, fits the animation's frame, and keeps the keyboard's place.
async function upload(file) {
  const field = document.getElementById("upload"), status = document.getElementById("upload-status");
  if (!file || !field) return;
  const say = (text, kind) => Object.assign(status, { textContent: text, className: kind });
  if (file.size > Number(field.dataset.limit)) return say(field.dataset.tooLarge, "problem");
  say("Reading the file…", "hint");
  try {
    const response = await fetch(`upload?name=${encodeURIComponent(file.name)}`, { method: "PUT", body: file });
    say(await response.text(), response.ok ? "" : "problem");
  } catch {
    say("The file did not arrive. Check that labsim is still running, and that the file is not a folder.", "problem");
  }
  field.value = "";
}

addEventListener("change", (event) => event.target.id === "upload" && upload(event.target.files[0]));
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  if (!event.dataTransfer.files.length) return;
  event.preventDefault(); // The browser would leave the app to show the file.
  upload(event.dataTransfer.files[0]);
});
addEventListener("message", (event) => {
  const frame = document.getElementById("day");
  if (frame && event.source === frame.contentWindow) frame.style.height = `${Number(event.data.watchHeight) + 4}px`;
});

// When a part is drawn anew, the control that had the focus gets it back.
const nameOf = (control) => (control.getAttribute("aria-label") ?? control.textContent).replace(/^Close /, "More ");
let focused = null;
addEventListener("focusin", (event) => { focused = event.target; });
new MutationObserver(() => {
  if (!focused || focused.isConnected || document.activeElement !== document.body) return;
  const name = nameOf(focused), controls = document.querySelectorAll(".screen :is(button, input, textarea)");
  [...controls].find((control) => name && nameOf(control) === name)?.focus({ preventScroll: true });
}).observe(document.documentElement, { childList: true, subtree: true });
