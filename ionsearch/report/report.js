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
const MAP_WIDTH = 40; // residues, as in the style sheet
const CERTAINTY_COLOURS = { sure: "#0072b2", unsure: "#a3adb8" };
const SERIES_COLOURS = { b: "#0072b2", c: "#56b4e9", y: "#d55e00", z: "#cc79a7", Y: "#009e73", o: "#e69f00" };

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

function drawSpectrum(place, peaks, ions) {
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
  Plotly.newPlot(place, traces, layout, CONTROLS);
}

function drawLadder(ladder, row, ions) {
  const isSeen = (kinds, number) => ions.some((ion) => ion.peak && kinds.includes(ion.series) && ion.number === number);
  ladder.replaceChildren();
  [...row.peptide].forEach((letter, place, all) => {
    const residue = add(ladder, "span", letter);
    residue.classList.toggle("before", isSeen("bc", place + 1));
    residue.classList.toggle("after", isSeen("yz", all.length - place));
    residue.classList.toggle("changed", [row.site, row.second_site, ...(row.glycosites ?? [])].some((site) => site !== null && Math.max(site, 1) === place + 1));
  });
}

// A proteoform's residues in rows. Its spans are [first, last, name], one for each modification.
function drawMap(map, row, ions) {
  const numbers = (kinds) => new Set(ions.filter((ion) => ion.peak && kinds.includes(ion.series)).map((ion) => ion.number));
  const [fromStart, fromEnd, spans] = [numbers("bc"), numbers("yz"), JSON.parse(row.spans)];
  map.replaceChildren();
  map.classList.add("map");
  [...row.peptide].forEach((letter, place, all) => {
    if (place % MAP_WIDTH === 0) add(map, "small", place + 1);
    const residue = add(map, "span", letter);
    const own = spans.filter(([first, last]) => first <= place + 1 && place < last);
    residue.classList.toggle("n-ion", fromStart.has(place + 1));
    residue.classList.toggle("c-ion", fromEnd.has(all.length - place));
    residue.classList.toggle("range", own.some(([first, last]) => first < last));
    residue.classList.toggle("changed", own.some(([first, last]) => first === last));
    residue.title = [`${letter}${place + 1}`, ...own.map(([, , name]) => name)].join(" ");
    for (const [first, , name] of own) if (first === place + 1) add(residue, "i", name.slice(0, 12));
  });
}

function showPsm(section, row, spectra, caption = "") {
  const part = (name) => section.querySelector(`.${name}`);
  const peaks = itemsOf(spectra.peaks, row.number);
  const ions = itemsOf(spectra.fragments, row.number).map((ion) => {
    const series = spectra.series[ion.series];
    const stem = "Yo".includes(series) ? spectra.names[ion.name] : `${series}${ion.number}${ion.has_hexnac ? "+N" : ""}`;
    const charge = ion.charge > 1 ? `${[...String(ion.charge)].map((digit) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[digit]).join("")}⁺` : "";
    const name = `${stem}${charge}${ion.has_loss ? "−NL" : ""}${["−1", "", "+1"][ion.isotope + 1]}${ion.is_shifted ? "*" : ""}`;
    return { ...ion, series, name, peak: peaks[ion.peak] };
  });
  const ofFirst = row.site_probability === null ? "" : `, site probability ${row.site_probability}`;
  const site = row.sites === null ? ofFirst : `, site probabilities ${row.sites}`;
  const name = row.modification_q_value === null ? "" : `, ${row.is_glycan ? "glycan" : "modification"} q-value ${row.modification_q_value}${row.is_unsure ? " (unsure)" : ""}`;
  part("viewer").hidden = false;
  part("glycan-key").hidden = !row.is_glycan;
  part("peptidoform").textContent = `${caption}${row.spans ? row.proteins : row.peptidoform} ${row.charge}+${row.validated === "no" ? ", not validated" : ""}`;
  part("details").textContent = `${row.run}, ${row.spectrum}, rank ${row.rank}${name}${site}. ${row.proteins}`;
  (row.spans ? drawMap : drawLadder)(part("ladder"), row, ions);
  drawSpectrum(part("spectrum"), peaks, ions);
}

// Makes the section's table one to search, sort and page through. Returns a function that gives it its rows.
// A column is [field, heading, isText]. A row's `FIELD_text`, if it has one, is shown in place of the value.
function makeList(section, columns, show, detail) {
  const part = (name) => section.querySelector(`.${name}`);
  const body = part("list").tBodies[0];
  let rows = [];
  let found = rows;
  let first = 0;
  let sortedBy = null;

  function choose(row, line) {
    for (const other of body.children) other.classList.toggle("chosen", other === line);
    show(row);
  }

  function turnTo(start) {
    first = start;
    body.replaceChildren();
    for (const row of found.slice(first, first + PAGE_SIZE)) {
      const line = add(body, "tr", "", row.is_unsure ? "unsure" : "");
      for (const [field, , isText] of columns) {
        const text = row[`${field}_text`] ?? row[field] ?? "";
        add(line, "td", text, isText ? "text" : "").title = text;
      }
      line.tabIndex = 0;
      line.onclick = () => {
        choose(row, line);
        detail.scrollIntoView({ block: "nearest" });
      };
      line.onkeydown = (event) => event.key === "Enter" && line.click();
    }
    const last = first + body.children.length;
    part("count").textContent = last ? `${first + 1} to ${last} of ${found.length.toLocaleString("en")}` : "none found";
    part("earlier").disabled = first === 0;
    part("later").disabled = last === found.length;
  }

  function filter() {
    const wanted = part("filter").value.toLowerCase().split(/\s+/);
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

  const headings = add(part("list").tHead, "tr");
  for (const [field, heading, isText] of columns) add(headings, "th", heading, isText ? "text" : "").onclick = () => sortBy(field);
  part("filter").oninput = filter;
  part("earlier").onclick = () => turnTo(first - PAGE_SIZE);
  part("later").onclick = () => turnTo(first + PAGE_SIZE);
  return (given) => {
    const wordsOf = (row) => Object.values(row).filter((value) => typeof value === "string");
    rows = given.map((row) => ({ ...row, words: wordsOf(row).join(" ").toLowerCase() }));
    sortedBy = null;
    filter();
    if (found.length) choose(found[0], body.firstChild);
  };
}

function drawPanel(id, traces, xaxis, yaxis, absent) {
  const isEmpty = traces.every((trace) => !trace.x.length);
  const axis = ({ title, ...options }) => ({ ...options, title: { text: title }, automargin: true, ...(isEmpty && { showticklabels: false, showgrid: false, zeroline: false }) });
  const annotations = isEmpty ? [{ text: absent, showarrow: false, xref: "paper", yref: "paper", x: 0.5, y: 0.5 }] : [];
  const layout = { ...LOOK, height: 230, xaxis: axis(xaxis), yaxis: axis(yaxis), annotations, barmode: "stack", showlegend: true };
  Plotly.newPlot(byId(id), traces.filter((trace) => trace.x.length), layout, { ...CONTROLS, displayModeBar: false });
}

function drawEvidence(row) {
  const certainties = Object.entries(CERTAINTY_COLOURS);
  const bars = certainties.map(([name, color]) => {
    const sites = row.sites.filter((site) => site[name]);
    return { type: "bar", name, x: sites.map((site) => site.residue), y: sites.map((site) => site[name]), width: 0.6, marker: { color } };
  });
  drawPanel("residues", bars, { title: "residue", type: "category", range: [-1, row.sites.length] }, { title: "count", tickformat: ",d", dtick: row.psms + row.unsure_psms < 8 ? 1 : undefined });
  for (const [field, title] of [["ppm", "precursor error, ppm"], ["minutes", "retention shift, minutes"]]) {
    const points = row[`${field}_points`];
    const strips = certainties.map(([name, color], level) => {
      const y = points[name].map((_, place) => -level + 0.6 * ((place * 0.618 + 0.5) % 1)); // spread out, so that few hide each other
      return { name, x: points[name], y, mode: "markers", marker: { color, size: 7, opacity: 0.8 }, hoverinfo: "x" };
    });
    const reach = 1.15 * Math.max(1, ...[...points.sure, ...points.unsure].map(Math.abs));
    drawPanel(field, strips, { title, range: [-reach, reach] }, { title: "", visible: false, range: [-1.2, 0.8] }, row[`${field}_text`]);
  }
  const ions = [
    { ...row.fragments.plain, name: "unshifted", mode: "markers", marker: { color: "#52606d", symbol: "circle-open" } },
    { ...row.fragments.shifted, name: "shifted", mode: "markers", marker: { color: "#d55e00" } },
  ];
  drawPanel("fragments", ions, { title: "m/z in the best spectrum" }, { title: "fragment error, ppm", rangemode: "tozero" }, "no ions");
}

function listModifications(modifications, psms, spectra) {
  const section = byId("modifications");
  const columns = [
    ["name", "Modification", true],
    ["mass", "Mass"],
    ["psms", "Sure PSMs"],
    ["unsure_psms", "Unsure PSMs"],
    ["peptides", "Peptides"],
    ["q_value", "Best q-value"],
    ["residues", "Residues", true],
    ["ppm", "Precursor error, ppm"],
    ["minutes", "Retention shift, min"],
  ];
  const show = (row) => {
    byId("evidence-name").textContent = `Evidence for ${row.name}${row.is_unsure ? " (unsure)" : ""}`;
    drawEvidence(row);
    showPsm(section, psms[row.best], spectra, "Best spectrum: ");
  };
  const fill = makeList(section, columns, show, byId("evidence-name").nextElementSibling);
  for (const id of ["unsure", "found"]) {
    const own = modifications.filter((row) => row.is_unsure === (id === "unsure"));
    byId(id).disabled = !own.length;
    byId(id).onchange = () => fill(own);
  }
  byId(byId("found").disabled ? "unsure" : "found").click();
}

function listResults({ fields, columns, rows: cells, spectra: packed }) {
  const psms = cells.map((values, number) => ({ ...Object.fromEntries(fields.map((field, place) => [field, values[place]])), number }));
  const spectra = packed && { ...packed, peaks: decode(packed.peaks), fragments: decode(packed.fragments) };
  const section = byId("psms");
  makeList(section, columns, (row) => spectra && showPsm(section, row, spectra), section.querySelector(".viewer"))(psms);
  if (byId("modifications")) listModifications(JSON.parse(byId("modification-data").textContent), psms, spectra);
}

linkHeadings();
if (byId("psm-data")) listResults(JSON.parse(byId("psm-data").textContent));
drawCharts().then(() => (document.body.dataset.ready = "true"));
