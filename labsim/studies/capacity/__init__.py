"""The highest load at which a line meets its targets."""
