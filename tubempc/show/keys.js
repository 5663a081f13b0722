// Keeps a key for the control that has the focus. Jupyter would take it as a command, such as
// an arrow to select another cell. Its commands to run, to save and to leave the control get through.
event => {
  const command = event.ctrlKey || event.metaKey || event.altKey || event.key === "Escape" ||
    (event.shiftKey && event.key === "Enter");
  if (!command) event.stopPropagation();
}
