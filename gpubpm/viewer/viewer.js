// The controls, the colours and the drawing. Names reach the page through textContent only, and never reach plotly.
"use strict";

const PALETTE = ["#4e79a7", "#f28e2b", "#59a14f", "#e15759", "#b07aa1", "#edc948", "#76b7b2", "#ff9da7", "#9c755f",
  "#a0cbe8", "#8cd17d", "#d37295", "#499894", "#b6992d", "#d4a6c8", "#ffbe7d"];
const UNNAMED = "#d0d0d0";
const QUALITY_SCALE = ["#a50026", "#f46d43", "#fee090", "#e0f3f8", "#74add1"];
const FIELD_SCALE = ["#30328c", "#2788c8", "#3cc09a", "#e8e04a", "#f08a2c", "#c01820"];
const MOST_LINED = 80000; // triangles: with more, edges would hide them, and be slow
const MOST_LISTED = 200; // names in the legend
const DEFORMATION = 0.08; // of the extent: the largest displacement, as it is drawn

const byId = (id) => document.getElementById(id);
const facts = JSON.parse(byId("facts").textContent);
const rounded = (value) => String(Number(value.toPrecision(5)));
const vectorText = (vector, noise) => vector.map((value) => rounded(Math.abs(value) < noise ? 0 : value)).join(", ");
const radius = Math.max(...facts.half_extent);
let arrays;
let shown;
let pointed = -1; // among the triangles that show

function rangeOf(values) {
  let low = Infinity;
  let high = -Infinity;
  for (const value of values) {
    low = Math.min(low, value);
    high = Math.max(high, value);
  }
  return [low, high];
}

function currentCut() {
  const axis = Number(byId("axis").value);
  const place = axis < 0 ? 0 : Number(byId("place").value) * facts.half_extent[axis];
  const towardsEye = axis === 1 ? -1 : 1;
  return { axis, place, sign: byId("other-side").checked ? -towardsEye : towardsEye };
}

function tagsOf(row) {
  return shown.triangle[row] < 0 ? [] : facts.taggings[arrays.tagging[shown.triangle[row]]];
}

function faceOf(row) {
  return arrays.face && shown.triangle[row] >= 0 ? arrays.face[shown.triangle[row]] : -1;
}

function byTriangle(valueOf) {
  const values = new Float32Array(shown.from.length);
  shown.cell.forEach((_, row) => values.fill(valueOf(row), 3 * row, 3 * row + 3));
  return values;
}

function addToLegend(text, background, className = "") {
  const row = byId("legend").appendChild(document.createElement("div"));
  const swatch = className ? row : row.appendChild(document.createElement("span"));
  row.className = className;
  swatch.style.background = background;
  row.append(text);
}

// numberOf gives a triangle's place among the names, or -1.
function namedColours(names, numberOf) {
  names.slice(0, MOST_LISTED).forEach((name, k) => addToLegend(name, PALETTE[k % PALETTE.length]));
  const colours = [UNNAMED, ...PALETTE];
  const colorscale = colours.flatMap((colour, k) => [[k / colours.length, colour], [(k + 1) / colours.length, colour]]);
  const intensity = byTriangle((row) => (numberOf(row) % PALETTE.length) + 1.5);
  return { intensity, colorscale, cmin: 0, cmax: colours.length };
}

function scaledColours(intensity, colours, [low, high]) {
  addToLegend("", `linear-gradient(to right, ${colours.join()})`, "scale");
  addToLegend(`${rounded(low)} to ${rounded(high)}`, "none", "range");
  const colorscale = colours.map((colour, k) => [k / (colours.length - 1), colour]);
  return { intensity, colorscale, cmin: low, cmax: high > low ? high : low + 1 };
}

function currentColours() {
  const choice = byId("colour").value;
  byId("legend").replaceChildren();
  if (choice === "face") return namedColours([], faceOf);
  if (choice === "tag") return namedColours(facts.tags, (row) => tagsOf(row)[0] ?? -1);
  if (choice === "region") return namedColours(facts.regions, (row) => arrays.region[shown.cell[row]]);
  if (choice === "quality") {
    return scaledColours(byTriangle((row) => arrays.quality[shown.cell[row]] / 255), QUALITY_SCALE, [0.5, 1]);
  }
  return scaledColours(shown.atCorners(arrays[choice]), FIELD_SCALE, rangeOf(arrays[choice]));
}

// The vector that gives the colours, or else the first.
function displacement() {
  const first = Object.keys(arrays).find((name) => name.startsWith("vector"));
  const field = byId("colour").value.match(/^field(\d+)$/);
  return arrays[`vector${field?.[1]}`] ?? arrays[first];
}

function magnification() {
  const [low, high] = rangeOf(displacement());
  return (2 * DEFORMATION * radius) / (Math.max(-low, high) || 1);
}

function cornerPlaces(isDeformed) {
  const factor = isDeformed ? magnification() : 0;
  return [0, 1, 2].map((axis) => {
    const places = shown.atCorners(arrays.points, 3, axis);
    if (!isDeformed) return places;
    const moves = shown.atCorners(displacement(), 3, axis);
    return places.map((place, i) => place + factor * moves[i]);
  });
}

function lineTrace([x, y, z], color, width) {
  return { type: "scatter3d", mode: "lines", x, y, z, line: { color, width }, hoverinfo: "skip" };
}

function outlines(coordinates) {
  const path = new Float32Array(5 * shown.cell.length).fill(NaN);
  shown.cell.forEach((_, row) => {
    for (let k = 0; k < 4; k++) path[5 * row + k] = coordinates[3 * row + (k % 3)];
  });
  return path;
}

// The shape's own edges, which have no name, then the tagged edges and the named points.
function markTraces(cut) {
  const colourOf = (k) => PALETTE[(facts.tags.length + k) % PALETTE.length];
  const traces = facts.lines.map((name, k) => {
    if (name && k < MOST_LISTED) addToLegend(name, colourOf(k));
    return lineTrace(clippedLine(arrays, k, cut), name ? colourOf(k) : "black", name ? 9 : 2);
  });
  facts.marks.slice(0, MOST_LISTED).forEach(([name, places], k) => {
    const [x, y, z] = [0, 1, 2].map((axis) => places.map((place) => place[axis]));
    const marker = { color: colourOf(facts.lines.length + k), size: 5 };
    addToLegend(name, marker.color);
    traces.push({ type: "scatter3d", mode: "markers", x, y, z, marker, hoverinfo: "skip" });
  });
  return traces;
}

function layout() {
  const axis = { visible: false, showspikes: false, range: [-1.25 * radius, 1.25 * radius] };
  const distance = (0.56 * Math.hypot(...facts.half_extent)) / radius;
  const eye = { x: distance, y: -1.3 * distance, z: 0.9 * distance };
  const fromAbove = { eye: { x: 0, y: 0, z: 1.3 }, up: { x: 0, y: 1, z: 0 } };
  const camera = facts.is_flat ? fromAbove : { eye };
  const scene = { xaxis: axis, yaxis: { ...axis }, zaxis: { ...axis }, aspectmode: "cube", dragmode: "orbit", camera };
  return { scene, margin: { l: 0, r: 0, t: 0, b: 0 }, showlegend: false, uirevision: "keep the camera" };
}

async function draw() {
  document.body.dataset.state = "drawing";
  const cut = currentCut();
  byId("plane").textContent = cut.axis < 0 ? "" : `${"xyz"[cut.axis]} = ${vectorText([cut.place + facts.origin[cut.axis]], 1e-9 * radius)}`;
  shown = shownOf(arrays, cut, byId("inner").checked);
  pointed = -1;
  const isDeformed = displacement() && byId("deformed").checked;
  byId("magnified").textContent = isDeformed ? `${Number(magnification().toPrecision(2))} times` : "";
  const [x, y, z] = cornerPlaces(isDeformed);
  const [i, j, k] = [0, 1, 2].map((corner) => Uint32Array.from(shown.cell, (_, row) => 3 * row + corner));
  const lighting = { ambient: 0.78, diffuse: 0.4, specular: 0.02, facenormalsepsilon: 0, vertexnormalsepsilon: 0 };
  const look = { flatshading: true, showscale: false, hoverinfo: "none", lighting };
  const traces = [{ type: "mesh3d", x, y, z, i, j, k, ...look, ...currentColours() }];
  if (arrays.quality && byId("edges").checked && shown.cell.length <= MOST_LINED) {
    traces.push(lineTrace([x, y, z].map(outlines), "#333", 1));
  }
  if (!isDeformed) traces.push(...markTraces(cut));
  await Plotly.react("view", traces, layout(), { responsive: true, displayModeBar: false });
  document.body.dataset.state = "ready";
}

function headline(row) {
  return faceOf(row) >= 0 ? `Face ${faceOf(row)}` : arrays.quality ? `Cell ${shown.cell[row]}` : "";
}

function details(row) {
  const face = facts.faces?.[faceOf(row)] ?? {};
  const rows = [
    ["kind", face.kind],
    ["area", face.area && rounded(face.area)],
    ["centre", face.centre && vectorText(face.centre, 1e-9 * radius)],
    ["normal", face.normal && vectorText(face.normal, 1e-9)],
    ["axis", face.axis && vectorText(face.axis, 1e-9)],
    ["radius", face.radius && rounded(face.radius)],
    ["tags", tagsOf(row).map((number) => facts.tags[number]).join(", ")],
    ["region", facts.regions[arrays.region[shown.cell[row]]]],
    ["q", arrays.quality && (arrays.quality[shown.cell[row]] / 255).toFixed(2)],
  ];
  (facts.fields ?? []).forEach((name, k) => {
    const values = shown.from.slice(3 * row, 3 * row + 3).map((node) => arrays[`field${k}`][node]);
    rows.push([name, rangeOf(values).map(rounded).join(" to ")]);
  });
  return [headline(row), ...rows.filter(([, text]) => text).map(([name, text]) => `${name}: ${text}`)].join("\n");
}

function setUpControls() {
  const choices = [["face", "face"], ["tagging", "tag"], ["region", "region"], ["quality", "quality"]];
  for (const [array, name] of choices) if (arrays[array]) byId("colour").add(new Option(name, name));
  (facts.fields ?? []).forEach((name, k) => byId("colour").add(new Option(name, `field${k}`)));
  byId("colour").value = facts.colour_by;
  byId("inner").parentNode.hidden = !arrays.is_inner.includes(1);
  byId("edges").parentNode.hidden = !arrays.quality;
  byId("deformed").parentNode.hidden = !displacement();
  byId("panel").addEventListener("change", draw);
}

function setUpPointing() {
  const view = byId("view");
  view.on("plotly_hover", ({ points: [point] }) => {
    if (point.curveNumber !== 0) return;
    pointed = Math.floor(point.pointNumber / 3);
    byId("pointed").textContent = headline(pointed);
  });
  view.on("plotly_unhover", () => {
    pointed = -1;
    byId("pointed").textContent = "";
  });
  // plotly finds what is under the pointer as it draws, so a click waits for the next frames.
  const afterDrawing = (action) => requestAnimationFrame(() => requestAnimationFrame(action));
  const pick = () => pointed >= 0 && (byId("picked").textContent = details(pointed));
  view.addEventListener("click", () => afterDrawing(pick), true);
}

async function start() {
  document.title = facts.title || document.title;
  byId("title").textContent = facts.title;
  arrays = await loadArrays();
  setUpControls();
  await draw();
  setUpPointing();
  byId("summary").textContent = facts.summary ?? `${Object.keys(facts.faces).length} faces`;
}

start().catch((error) => {
  byId("summary").textContent = `This browser cannot show the page: ${error}`;
  document.body.dataset.state = "failed";
});
