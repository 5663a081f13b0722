// Reports the controls' settings through gonb_comm, which the kernel puts on the page when the
// cell subscribes. The cell echoes each report, and the controls work only while it does.
(id, keepKeys) => {
  const reportPeriod = 500; // milliseconds
  const answerWait = 3000; // a busy machine answers sooner
  let box, comm, fields;
  let serial = 0, done = false;
  let waitingSince = null; // the time of the oldest report without an answer
  let answered = null; // the last settings that the cell received

  const read = field => {
    if (field.type === "range") return field.valueAsNumber;
    if (field.type === "checkbox") return Number(field.checked);
    return field.selectedIndex;
  };
  const write = (field, value) => {
    if (field.type === "range") field.value = value;
    else if (field.type === "checkbox") field.checked = value !== 0;
    else field.selectedIndex = value;
  };
  const showValues = () => {
    for (const field of fields) {
      if (field.type === "range") field.nextSibling.textContent = field.value;
    }
  };
  const setLive = live => {
    const row = box.querySelector("fieldset");
    row.disabled = !live;
    row.style.display = "flex";
    row.style.opacity = live ? 1 : 0.4;
    box.querySelector("em").style.display = live ? "none" : "";
  };
  const hear = (address, text) => {
    answered = JSON.parse(text);
    waitingSince = null;
    setLive(true);
  };
  const report = () => {
    showValues();
    if (globalThis.gonb_comm !== comm) { // the kernel may connect anew at any time
      comm = globalThis.gonb_comm;
      comm?.subscribe(id, hear);
    }
    waitingSince ??= performance.now();
    comm?.send(id, JSON.stringify({serial: ++serial, values: fields.map(read), done}));
  };
  const finish = () => {
    done = true;
    report();
  };
  const bind = () => {
    fields = [...box.querySelectorAll("input, select")];
    box.oninput = report;
    box.onkeydown = keepKeys;
    box.querySelector("button").onclick = finish;
    addEventListener("pagehide", finish); // so that a reload does not leave the kernel busy
  };
  const tick = () => {
    if (!box) { // a front end may run this script before it attaches the element
      box = document.getElementById(id);
      if (!box) return;
      bind();
    }
    if (!box.isConnected) {
      // Either the output was cleared, or JupyterLab has set the whole cell aside while it is out of view.
      if (!box.closest(".jp-Cell")) {
        finish();
        clearInterval(timer);
        removeEventListener("pagehide", finish);
      }
      return;
    }
    if (answered && waitingSince !== null && performance.now() - waitingSince > answerWait) {
      fields.forEach((field, i) => write(field, answered[i]));
      setLive(false);
    }
    report();
  };
  const timer = setInterval(tick, reportPeriod);
  setTimeout(tick);
}
