// Replaces each animated PNG by a player. It cuts the file into one plain PNG for each frame,
// since a browser offers no way to pause an image.
keepKeys => {
  const uint32 = n => [n >>> 24, (n >>> 16) & 255, (n >>> 8) & 255, n & 255];
  const crcTable = Array.from({length: 256}, (_, c) => {
    for (let bit = 0; bit < 8; bit++) c = c & 1 ? 0xedb88320 ^ (c >>> 1) : c >>> 1;
    return c;
  });
  const chunk = (kind, data) => {
    const body = [...new TextEncoder().encode(kind), ...data];
    const crc = ~body.reduce((c, byte) => crcTable[(c ^ byte) & 255] ^ (c >>> 8), ~0);
    return new Uint8Array([...uint32(data.length), ...body, ...uint32(crc)]);
  };
  const decode = async address => {
    const file = Uint8Array.from(atob(address.split(",")[1]), c => c.charCodeAt(0));
    const view = new DataView(file.buffer);
    const header = file.subarray(0, 33); // the signature and IHDR
    const frames = [];
    let delay;
    for (let at = header.length; at < file.length; at += 12 + view.getUint32(at)) {
      const kind = String.fromCharCode(...file.subarray(at + 4, at + 8));
      const data = file.subarray(at + 8, at + 8 + view.getUint32(at));
      if (kind === "fcTL") delay = view.getUint16(at + 28); // in milliseconds
      if (kind !== "IDAT" && kind !== "fdAT") continue;
      const pixels = kind === "fdAT" ? data.subarray(4) : data;
      const png = new Blob([header, chunk("IDAT", pixels), chunk("IEND", [])]);
      frames.push({delay, picture: await createImageBitmap(png)});
    }
    return frames;
  };

  const install = async box => {
    box.dataset.player = "";
    const image = box.querySelector("img");
    const frames = await decode(image.src);
    const canvas = document.createElement("canvas");
    canvas.width = frames[0].picture.width;
    canvas.height = frames[0].picture.height;
    canvas.style.cssText = "display:block;max-width:100%";
    canvas.setAttribute("role", "img");
    canvas.setAttribute("aria-label", image.alt);
    const bar = document.createElement("div");
    bar.style.cssText = "display:flex;flex-wrap:wrap;align-items:center;gap:0.5em;margin:0.3em 0";
    bar.innerHTML = `<button style="min-width:4.5em"></button><button>Back</button><button>Next</button>
      <input type="range" min="0" max="${frames.length - 1}" aria-label="frame" style="width:12em"><span></span>`;
    const [toggle, back, next, slider, counter] = bar.children;
    let shown = -1, timer = null;

    const display = index => {
      index = (index + frames.length) % frames.length;
      // A frame holds only what differs from the one before it, so going back starts from the first.
      for (let i = index > shown ? shown + 1 : 0; i <= index; i++) {
        canvas.getContext("2d").drawImage(frames[i].picture, 0, 0);
      }
      shown = index;
      slider.value = index;
      counter.textContent = `frame ${index + 1} of ${frames.length}`;
    };
    const pause = () => {
      clearTimeout(timer);
      timer = null;
      toggle.textContent = "Play";
    };
    const play = () => {
      toggle.textContent = "Pause";
      timer = setTimeout(() => {
        if (!box.isConnected) return pause();
        display(shown + 1);
        play();
      }, frames[shown].delay);
    };
    const stopAt = index => {
      pause();
      display(index);
    };
    toggle.onclick = () => timer === null ? play() : pause();
    back.onclick = () => stopAt(shown - 1);
    next.onclick = () => stopAt(shown + 1);
    slider.oninput = () => stopAt(slider.valueAsNumber);
    bar.onkeydown = keepKeys;
    display(0);
    play();
    image.replaceWith(canvas, bar);
  };

  // A front end may run this script before it attaches the element.
  setTimeout(() => document.querySelectorAll(".tubempc-animation:not([data-player])").forEach(install));
}
