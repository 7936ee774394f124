// The arrays of a scene, and the triangles that show of it. scene.py says what each array holds.
"use strict";

const ARRAY_TYPES = { f4: Float32Array, i4: Int32Array, u1: Uint8Array };

// The inverse of page.py's packing.
async function unpacked(element) {
  const text = atob(element.textContent);
  const deflated = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) deflated[i] = text.charCodeAt(i);
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const Type = ARRAY_TYPES[element.dataset.type];
  const width = Type.BYTES_PER_ELEMENT;
  const count = planes.length / width;
  const bytes = new Uint8Array(planes.length);
  for (let plane = 0; plane < width; plane++) {
    for (let i = 0; i < count; i++) bytes[width * i + plane] = planes[plane * count + i];
  }
  return new Type(bytes.buffer);
}

async function loadArrays() {
  const arrays = {};
  for (const element of document.querySelectorAll("script[data-name]")) {
    arrays[element.dataset.name] = await unpacked(element);
    element.remove();
  }
  return arrays;
}

// How far each point lies on the side of the plane that is cut away.
function heightsOver(points, cut) {
  const heights = new Float32Array(points.length / 3).fill(-1);
  if (cut.axis < 0) return heights;
  for (let i = 0; i < heights.length; i++) heights[i] = cut.sign * (points[3 * i + cut.axis] - cut.place);
  return heights;
}

// Triangles to draw. Each corner lies a share of the way from one node to another, as a clipped one's does.
class Shown {
  constructor() {
    this.from = [];
    this.to = [];
    this.share = [];
    this.triangle = []; // the scene's, or -1 for a face that the cut has bared
    this.cell = [];
  }

  add(corners, triangle, cell) {
    for (const [from, to, share] of corners) {
      this.from.push(from);
      this.to.push(to);
      this.share.push(share);
    }
    this.triangle.push(triangle);
    this.cell.push(cell);
  }

  // One column of an array at the nodes, at each corner.
  atCorners(values, width = 1, column = 0) {
    const found = new Float32Array(this.from.length);
    for (let i = 0; i < found.length; i++) {
      const start = values[width * this.from[i] + column];
      found[i] = start + this.share[i] * (values[width * this.to[i] + column] - start);
    }
    return found;
  }
}

function atNode(node) {
  return [node, node, 0];
}

function addClipped(shown, nodes, heights, triangle, cell) {
  const ring = [];
  nodes.forEach((node, k) => {
    const next = nodes[(k + 1) % 3];
    if (heights[node] <= 0) ring.push(atNode(node));
    if (heights[node] <= 0 !== heights[next] <= 0) ring.push([node, next, heights[node] / (heights[node] - heights[next])]);
  });
  for (let k = 2; k < ring.length; k++) shown.add([ring[0], ring[k - 1], ring[k]], triangle, cell);
}

function nodesCutAway(cells, cell, heights) {
  let count = 0;
  for (let k = 0; k < 4; k++) count += heights[cells[4 * cell + k]] > 0;
  return count;
}

// A tetrahedron goes if all its nodes are cut away. So the bared faces are those whose three nodes are.
function addBaredFaces(shown, cells, heights) {
  for (let cell = 0; 4 * cell < cells.length; cell++) {
    if (nodesCutAway(cells, cell, heights) !== 3) continue;
    const nodes = Array.from(cells.subarray(4 * cell, 4 * cell + 4)).filter((node) => heights[node] > 0);
    shown.add(nodes.map(atNode), -1, cell);
  }
}

function shownOf(arrays, cut, innerOnly) {
  const heights = heightsOver(arrays.points, cut);
  const isFilled = arrays.cells && !innerOnly;
  const shown = new Shown();
  for (let triangle = 0; triangle < arrays.cell.length; triangle++) {
    const cell = arrays.cell[triangle];
    const nodes = Array.from(arrays.triangles.subarray(3 * triangle, 3 * triangle + 3));
    if (innerOnly && !arrays.is_inner[triangle]) continue;
    if (!isFilled) addClipped(shown, nodes, heights, triangle, cell);
    else if (!arrays.is_inner[triangle] && nodes.some((node) => heights[node] <= 0)) shown.add(nodes.map(atNode), triangle, cell);
  }
  if (isFilled && cut.axis >= 0) addBaredFaces(shown, arrays.cells, heights);
  return shown;
}

// The segments of one line that the cut leaves, as x, y and z with a gap after each.
function clippedLine(arrays, line, cut) {
  const heights = heightsOver(arrays.segments, cut);
  const path = [[], [], []];
  arrays.line.forEach((own, k) => {
    const [first, second] = heights.subarray(2 * k, 2 * k + 2);
    if (own !== line || (first > 0 && second > 0)) return;
    const crossing = first / (first - second);
    path.forEach((coordinates, axis) => {
      const start = arrays.segments[6 * k + axis];
      const span = arrays.segments[6 * k + 3 + axis] - start;
      coordinates.push(start + span * (first > 0 ? crossing : 0), start + span * (second > 0 ? crossing : 1), NaN);
    });
  });
  return path;
}
