// Viridis, reversed: its lightness alone carries the value.
const RAMP = [[253, 231, 37], [94, 201, 98], [33, 145, 140], [59, 82, 139], [68, 1, 84]];
const SIZE = 1000;

function colourOf(thousandths) {
  if (thousandths < 0) return "#999";
  if (thousandths >= 1000) return "#d55e00";
  const position = (thousandths / 1000) * (RAMP.length - 1);
  const [from, to] = RAMP.slice(Math.floor(position));
  return `rgb(${from.map((part, i) => Math.round(part + (to[i] - part) * (position % 1)))})`;
}

const showUse = (thousandths) => (thousandths < 0 ? "–" : `${(thousandths / 10).toFixed(1)}%`);

// Draws the network, and returns a function that paints its links.
function drawMap(svg, network) {
  svg.replaceChildren();
  const [width, height] = [0, 1].map((axis) => SIZE * Math.max(...network.places.map((place) => place[axis])));
  const margin = network.named ? 70 : 25;
  svg.setAttribute("viewBox", [-margin, -height - 45, width + 2 * margin, height + 90].join(" "));
  // A large, wide network needs the whole width of the page.
  svg.closest(".pair").classList.toggle("stacked", !network.named && width > 1.8 * height);
  const layer = add(svg, "g");
  const lines = network.lanes.map(([x1, y1, x2, y2]) =>
    add(layer, "line", { x1: SIZE * x1, y1: -SIZE * y1, x2: SIZE * x2, y2: -SIZE * y2, "stroke-width": 9 * network.thickness }));
  const titles = lines.map((line) => add(line, "title"));
  network.places.forEach(([x, y], node) => {
    const dot = add(svg, "circle", { cx: SIZE * x, cy: -SIZE * y, r: network.named ? 9 : 1 + 6 * network.thickness, fill: "#1c1f23" });
    add(dot, "title", {}, network.nodes[node]);
    if (network.named) add(svg, "text", { x: SIZE * x, y: -SIZE * y - 16, "text-anchor": "middle" }, network.nodes[node]);
  });
  return (values) => {
    // The busiest links are drawn last, so that a crowded map still shows them.
    for (const link of [...values.keys()].sort((a, b) => values[a] - values[b])) {
      lines[link].setAttribute("stroke", colourOf(values[link]));
      lines[link].setAttribute("stroke-dasharray", values[link] < 0 ? "8 8" : "none");
      titles[link].textContent = `${network.nodes[network.tail[link]]} → ${network.nodes[network.head[link]]}: ${showUse(values[link])}`;
      layer.appendChild(lines[link]);
    }
  };
}

function panAndZoomTogether(maps) {
  for (const svg of maps) {
    const move = (change) => {
      const box = change(svg.getAttribute("viewBox").split(" ").map(Number)).join(" ");
      for (const each of maps) each.setAttribute("viewBox", box);
    };
    svg.addEventListener("wheel", (event) => {
      if (!event.ctrlKey) return;
      event.preventDefault();
      const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
      const scale = event.deltaY > 0 ? 1.2 : 1 / 1.2;
      move(([x, y, w, h]) => [at.x + (x - at.x) * scale, at.y + (y - at.y) * scale, w * scale, h * scale]);
    }, { passive: false });
    svg.addEventListener("pointermove", (event) => {
      const scale = svg.getScreenCTM().a;
      if (event.buttons === 1) move(([x, y, w, h]) => [x - event.movementX / scale, y - event.movementY / scale, w, h]);
    });
  }
}

function showMaps() {
  const byId = (id) => document.getElementById(id);
  const [chooser, slider, table] = ["view", "slider", "links"].map(byId);
  const maps = ["run-map", "optimum-map"].map(byId);
  const columns = [["from", String], ["to", String], ["capacity", showRate], ["utilisation", showUse],
    ["optimal", showUse], ["estimated D′", showTime], ["model D′", showTime]];
  let view, network, painters, sortBy = 3, descending = true;

  function showUpdate() {
    const frame = Number(slider.value);
    const shown = [view.utilization[frame], data.optima[view.optimum[frame]]];
    const peaks = shown.map((values) => values.reduce((a, b) => Math.max(a, b)));
    painters.forEach((paint, side) => paint(shown[side]));
    byId("moment").textContent = `update ${view.updates[frame]}, at ${showTime(view.updates[frame] * view.period)}`;
    byId("run-caption").textContent = `${view.label}: peak ${showUse(peaks[0])}`;
    byId("optimum-caption").textContent = peaks[1] < 0 ? "No optimum at this time" : `Optimum: peak ${showUse(peaks[1])}`;
    const rows = network.tail.map((tail, link) => [network.nodes[tail], network.nodes[network.head[link]],
      network.capacity[link], shown[0][link], shown[1][link], view.estimate[link], view.model[link]]);
    const order = sortBy < 2 ? new Intl.Collator(undefined, { numeric: true }).compare : (a, b) => (a ?? -1) - (b ?? -1);
    rows.sort((a, b) => order(a[sortBy], b[sortBy]) * (descending ? -1 : 1));
    table.tBodies[0].replaceChildren();
    for (const row of rows) {
      const line = add(table.tBodies[0], "tr");
      row.forEach((value, column) => add(line, "td", {}, columns[column][1](value)));
    }
    [...table.tHead.rows[0].cells].forEach((cell, column) =>
      cell.setAttribute("aria-sort", column !== sortBy ? "none" : descending ? "descending" : "ascending"));
  }

  function showView() {
    view = data.views[chooser.selectedIndex];
    network = data.networks[view.network];
    painters = maps.map((svg) => drawMap(svg, network));
    slider.max = view.updates.length - 1;
    slider.value = slider.max;
    showUpdate();
  }

  columns.forEach(([name], column) =>
    add(add(table.tHead.rows[0], "th"), "button", {}, name).addEventListener("click", () => {
      descending = column === sortBy ? !descending : column >= 2;
      sortBy = column;
      showUpdate();
    }));
  for (const each of data.views) add(chooser, "option", {}, each.label);
  chooser.hidden = data.views.length === 1;
  byId("ramp").style.background = `linear-gradient(to right, ${RAMP.map((colour) => `rgb(${colour})`)})`;
  chooser.addEventListener("change", showView);
  slider.addEventListener("input", showUpdate);
  panAndZoomTogether(maps);
  showView();
}

if (data.views.length) showMaps();
