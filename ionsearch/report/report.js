"use strict";
// Users' text reaches the page only as textContent.

const LOOK = {
  height: 340,
  margin: { l: 55, r: 15, t: 30, b: 45 },
  font: { family: "system-ui, sans-serif", size: 12 },
  legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
  hovermode: "closest",
};
const CONTROLS = { responsive: true, displaylogo: false, modeBarButtons: [["toImage", "resetScale2d"]] };
const PAGE_SIZE = 12;
const SERIES_COLOURS = { b: "#0072b2", c: "#56b4e9", y: "#d55e00", z: "#cc79a7" };

const byId = (id) => document.getElementById(id);

function add(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

function linkHeadings() {
  document.querySelectorAll("h2").forEach((heading, number) => {
    heading.id = `section-${number}`;
    add(document.querySelector("nav"), "a", heading.textContent).href = `#${heading.id}`;
  });
}

async function drawCharts() {
  for (const place of document.querySelectorAll(".chart")) {
    const { data, layout } = JSON.parse(place.firstElementChild.textContent);
    await Plotly.newPlot(place, data, { ...LOOK, ...layout }, CONTROLS);
    await new Promise((resume) => setTimeout(resume)); // the page answers between charts
  }
}

// Spectra come as columns of numbers in base64, in which PSM i owns offsets[i] to offsets[i + 1].
function decode(columns) {
  const kinds = { float32: Float32Array, uint8: Uint8Array, int16: Int16Array, uint32: Uint32Array };
  const decoded = {};
  for (const [name, [kind, text]] of Object.entries(columns)) {
    const letters = atob(text);
    const bytes = new Uint8Array(letters.length);
    for (let place = 0; place < bytes.length; place++) bytes[place] = letters.charCodeAt(place);
    decoded[name] = new kinds[kind](bytes.buffer);
  }
  return decoded;
}

function itemsOf(columns, psm) {
  const { offsets, ...fields } = columns;
  const items = [];
  for (let place = offsets[psm]; place < offsets[psm + 1]; place++) {
    items.push(Object.fromEntries(Object.entries(fields).map(([name, values]) => [name, values[place]])));
  }
  return items;
}

function stems(points, color, width) {
  return {
    x: points.flatMap(({ x }) => [x, x, null]),
    y: points.flatMap(({ y }) => [0, y, null]),
    text: points.flatMap(({ name }) => [name, name, null]),
    mode: "lines",
    line: { color, width },
    hovertemplate: "%{text} m/z %{x:.4f}<extra></extra>",
  };
}

const percent = (root) => 100 * (root / 255) ** 2;
const pointOf = ({ peak, name }) => ({ x: peak.mz, y: percent(peak.height), name });

// Of two names that would collide, the taller stays. The other is still shown on pointing.
function withRoomForNames(ions, span) {
  const named = [];
  const collide = (one, other) => Math.abs(one.y - other.y) < 9 && Math.abs(one.x - other.x) < (span * (one.name + other.name).length) / 280;
  for (const ion of ions.sort((one, other) => other.peak.height - one.peak.height)) {
    if (!named.some((other) => collide(pointOf(ion), pointOf(other)))) named.push(ion);
  }
  return new Set(named);
}

function drawSpectrum(peaks, ions) {
  const traces = [stems(peaks.map((peak) => ({ x: peak.mz, y: percent(peak.height), name: "" })), "#b5bcc4", 1)];
  const named = withRoomForNames(ions.filter((ion) => ion.peak), peaks.at(-1).mz - peaks[0].mz);
  for (const [series, color] of Object.entries(SERIES_COLOURS)) {
    for (const isShifted of [0, 1]) {
      const own = ions.filter((ion) => ion.series === series && ion.is_shifted === isShifted);
      const seen = own.filter((ion) => ion.peak).map(pointOf);
      const predicted = own.filter((ion) => ion.predicted).map(({ mz, predicted, name }) => ({ x: mz, y: -percent(predicted), name }));
      const labels = own.filter((ion) => named.has(ion)).map(pointOf);
      const [x, y, text] = ["x", "y", "name"].map((field) => labels.map((point) => point[field]));
      traces.push(
        stems(seen, color, isShifted ? 3 : 1.5),
        { ...stems(predicted, color, isShifted ? 3 : 1.5), opacity: 0.5 },
        { x, y, text, mode: "text", textposition: "top center", textfont: { color }, hoverinfo: "skip" },
      );
    }
  }
  const ticks = [-100, -50, 0, 50, 100];
  const range = [ions.some((ion) => ion.predicted) ? -105 : 0, 115];
  const layout = {
    ...LOOK,
    height: 420,
    showlegend: false,
    xaxis: { title: { text: "m/z" }, showgrid: false },
    yaxis: { title: { text: "relative intensity, %" }, range, tickvals: ticks, ticktext: ticks.map(Math.abs) },
  };
  Plotly.newPlot(byId("spectrum"), traces, layout, CONTROLS);
}

function drawLadder(row, ions) {
  const isSeen = (kinds, number) => ions.some((ion) => ion.peak && kinds.includes(ion.series) && ion.number === number);
  byId("ladder").replaceChildren();
  [...row.peptide].forEach((letter, place, all) => {
    const residue = add(byId("ladder"), "span", letter);
    residue.classList.toggle("before", isSeen("bc", place + 1));
    residue.classList.toggle("after", isSeen("yz", all.length - place));
    residue.classList.toggle("changed", row.site !== null && Math.max(row.site, 1) === place + 1);
  });
}

function showPsm(row, spectra) {
  const peaks = itemsOf(spectra.peaks, row.number);
  const ions = itemsOf(spectra.fragments, row.number).map((ion) => {
    const series = spectra.series[ion.series];
    const name = `${series}${ion.number}${["", "", "²⁺", "³⁺"][ion.charge]}${ion.has_loss ? "−NL" : ""}${ion.is_shifted ? "*" : ""}`;
    return { ...ion, series, name, peak: peaks[ion.peak] };
  });
  const site = row.site_probability === null ? "" : `, site probability ${row.site_probability}`;
  byId("viewer").hidden = false;
  byId("peptidoform").textContent = `${row.peptidoform} ${row.charge}+`;
  byId("details").textContent = `${row.run}, ${row.spectrum}, rank ${row.rank}${site}. ${row.proteins}`;
  drawLadder(row, ions);
  drawSpectrum(peaks, ions);
}

function listPsms({ fields, columns, rows: cells, spectra: packed }) {
  const rows = cells.map((values, number) => ({
    ...Object.fromEntries(fields.map((field, place) => [field, values[place]])),
    number,
    words: values.filter((value) => typeof value === "string").join(" ").toLowerCase(),
  }));
  const spectra = packed && { series: packed.series, peaks: decode(packed.peaks), fragments: decode(packed.fragments) };
  const body = byId("table").tBodies[0];
  let found = rows;
  let first = 0;
  let sortedBy = null;

  function choose(row, line) {
    for (const other of body.children) other.classList.toggle("chosen", other === line);
    if (spectra) showPsm(row, spectra);
  }

  function turnTo(start) {
    first = start;
    body.replaceChildren();
    for (const row of found.slice(first, first + PAGE_SIZE)) {
      const line = add(body, "tr");
      for (const [field, , isText] of columns) add(line, "td", row[field] ?? "", isText ? "text" : "").title = row[field] ?? "";
      line.tabIndex = 0;
      line.onclick = () => {
        choose(row, line);
        byId("viewer").scrollIntoView({ block: "nearest" });
      };
      line.onkeydown = (event) => event.key === "Enter" && line.click();
    }
    const last = first + body.children.length;
    byId("count").textContent = last ? `${first + 1} to ${last} of ${found.length.toLocaleString("en")}` : "none found";
    byId("earlier").disabled = first === 0;
    byId("later").disabled = last === found.length;
  }

  function filter() {
    const wanted = byId("filter").value.toLowerCase().split(/\s+/);
    found = rows.filter((row) => wanted.every((word) => row.words.includes(word)));
    turnTo(0);
  }

  function sortBy(field) {
    const order = (one, other) => (one === null) - (other === null) || (one > other) - (one < other);
    if (sortedBy === field) rows.reverse();
    else rows.sort((one, other) => order(one[field], other[field]));
    sortedBy = field;
    filter();
  }

  const headings = add(byId("table").tHead, "tr");
  for (const [field, heading, isText] of columns) add(headings, "th", heading, isText ? "text" : "").onclick = () => sortBy(field);
  byId("filter").oninput = filter;
  byId("earlier").onclick = () => turnTo(first - PAGE_SIZE);
  byId("later").onclick = () => turnTo(first + PAGE_SIZE);
  turnTo(0);
  choose(rows[0], body.firstChild);
}

linkHeadings();
if (byId("psm-data")) listPsms(JSON.parse(byId("psm-data").textContent));
drawCharts().then(() => (document.body.dataset.ready = "true"));
