"""labsim in the browser, on the user's own computer. Only `server` and what it shows need NiceGUI."""
