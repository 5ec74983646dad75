{% include "edge-routing.js" %}
{% include "label-placement.js" %}
// A network in an <svg>, drawn in pixels of the screen, so that its names can be read at any width.
// Styles are attributes, so that a saved copy needs no style sheet.
const EDGE_COLOURS = { positive: "#0072b2", negative: "#d55e00", unsigned: "#555555" };
const NODE_SHADES = [[244, 246, 248], [70, 82, 95]];
const NARROW = 600;
const MOST_EDGES_AVOIDED = 200;
const ROW_HEIGHT = 22;

function shape(tag, attributes, text) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text) (tag === "text" ? element : element.appendChild(shape("title", {}))).textContent = text;
  return element;
}

// Sets the nodes' x and y from the variables' own, which run from 0 to 1. Returns the height.
function placeWhole(nodes, width) {
  const height = width < NARROW ? 1.25 * width : Math.min(0.62 * width, 340 + 70 * Math.sqrt(nodes.length));
  const [side, top] = width < NARROW ? [18, 18] : [nodes.length <= MOST_ALL_NAMED ? 0.1 * width : 36, 36];
  for (const node of nodes) {
    node.x = side + node.x * (width - 2 * side);
    node.y = height - top - node.y * (height - 2 * top);
  }
  return height;
}

// Gives each neighbour a row of its own beside the centre, strongest first, so that every name fits.
function placeAround(centre, width, fontSize) {
  const sides = width < NARROW ? 1 : 2;
  const rows = Math.ceil(centre.neighbours.length / sides);
  const height = Math.max(260, ROW_HEIGHT * (rows + 2));
  const longest = centre.neighbours.reduce((most, node) => Math.max(most, textWidth(node.text, fontSize)), 0);
  Object.assign(centre, { x: sides === 1 ? 24 : width / 2, y: height / 2 });
  const reach = Math.max(Math.min(width - centre.x - longest - 24, 260), 40);
  for (const [index, node] of centre.neighbours.entries()) {
    const row = (2 * Math.floor(index / sides) + 1) / rows - 1;
    node.side = [index % sides ? -1 : 1, 0];
    node.x = centre.x + node.side[0] * reach * Math.sqrt(1 - 0.3 * row ** 2);
    node.y = centre.y + row * (height / 2 - ROW_HEIGHT);
  }
  return height;
}

// `onChoose` gets the position of a clicked variable, or null. Returns `draw`, `highlight` and `asFile`.
function networkDrawing(svg, onChoose = () => {}) {
  const layers = {};
  for (const name of ["behind", "nodes", "front", "labels", "targets"]) {
    layers[name] = svg.appendChild(shape("g", { class: name, fill: "none" }));
  }
  let [scene, nodes, lines, frame, fontSize, wanted] = [null, [], [], [0, 0], 12, null];

  function findNodes() {
    const { variables, edges, centre = null } = scene;
    const all = variables.map((variable, id) => ({ ...variable, id, neighbours: [] }));
    for (const edge of edges) {
      for (const [one, other] of [[edge.source, edge.target], [edge.target, edge.source]]) {
        all[one].neighbours.push(all[other]);
        if (other === centre) all[one].text += ` (${signed(edge.value, 2)})`;
      }
    }
    for (const node of all) node.degree = node.neighbours.length;
    const isShown = (node) => node.degree || (centre === null ? all.length <= MOST_ALL_NAMED : node.id === centre);
    return [all, all.filter(isShown).sort((a, b) => b.degree - a.degree)];
  }

  function edgeLine(edge, all, unit) {
    const share = Math.min(Math.abs(edge.value) / scene.strongest, 1) || 0.15;
    const width = Math.max(0.7, Math.max(0.27 * unit, 2) * share);
    const sign = signOf(edge.value);
    const obstacles = nodes.length * scene.edges.length <= MOST_TO_ROUTE ? nodes : null;
    const { path, points, inFront } = routeEdge(all[edge.source], all[edge.target], obstacles, 2 + width / 2, frame);
    // Without probabilities, weak edges fade where there are enough of them to hide the strong ones.
    const faintest = Math.min(Math.max(0.7 - (0.15 * scene.edges.length) / nodes.length, 0.15), 0.55);
    const opacity = { sure: 0.95, doubtful: 0.27 }[edge.mark] ?? faintest + (0.95 - faintest) * share ** 0.7;
    const style = {
      class: `${sign} ${edge.mark ?? ""}`,
      stroke: EDGE_COLOURS[sign],
      "stroke-width": width,
      "stroke-opacity": opacity,
      "stroke-dasharray": { positive: "none", negative: `${2 + 2 * width} ${2 + width}`, unsigned: "1 3" }[sign],
    };
    const tooltip = `${all[edge.source].label} – ${all[edge.target].label}: ${signed(edge.value)}${edge.note ?? ""}`;
    return { edge, points, inFront, element: shape("path", { d: path, ...style }, tooltip) };
  }

  // The scene has `variables` (label, text, x, y, and perhaps colour and group), `edges` (source, target, value,
  // and perhaps mark and note; strongest first), the `strongest` weight, and perhaps a `centre` to draw them around.
  function draw(next, highlighted = null) {
    [scene, wanted] = [next, highlighted];
    const width = svg.clientWidth || NARROW;
    const isWhole = (scene.centre ?? null) === null;
    let all;
    [all, nodes] = findNodes();
    fontSize = width < NARROW ? 11 : nodes.length <= 30 ? 14 : 12;
    frame = [width, isWhole ? placeWhole(nodes, width) : placeAround(all[scene.centre], width, fontSize)];
    svg.setAttribute("viewBox", `0 0 ${frame.join(" ")}`);
    const unit = Math.min(Math.sqrt((frame[0] * frame[1]) / nodes.length), 120) ** 0.7;
    const most = nodes[0]?.degree || 1;
    for (const node of nodes) {
      node.radius = 0.2 * unit + (Math.max(0.3 * unit, 4) * node.degree) / most;
      if (node.side) node.radius = 6;
      const shade = NODE_SHADES[0].map((light, i) => light + (NODE_SHADES[1][i] - light) * (node.degree / most) ** 1.3);
      const place = { cx: node.x, cy: node.y, r: node.radius };
      node.circle = shape("circle", { ...place, fill: node.colour ?? `rgb(${shade.map(Math.round)})`, stroke: "#5b6875" });
      const tooltip = `${node.label}${node.group ? ` (${node.group})` : ""}${isWhole ? `: ${counted(node.degree, "edge")}` : ""}`;
      node.target = shape("circle", { ...place, r: node.radius + 2, "pointer-events": "all", "data-node": node.id }, tooltip);
    }
    // Weakest first, so that the strong ones lie on top.
    lines = scene.edges.map((edge) => edgeLine(edge, all, unit)).reverse();
    fill(layers.behind, lines.filter((line) => !line.inFront).map((line) => line.element));
    fill(layers.front, lines.filter((line) => line.inFront).map((line) => line.element));
    fill(layers.nodes, nodes.map((node) => node.circle));
    fill(layers.targets, nodes.map((node) => node.target));
    highlight(wanted);
  }

  // Fade all but these variables and their neighbours, and name as many of those as there is room for.
  function highlight(ids) {
    const lit = new Set(ids);
    const fade = (element, stays) => element.setAttribute("opacity", stays ? 1 : 0.1);
    const isLit = ({ edge }) => !ids || ids.has(edge.source) || ids.has(edge.target);
    for (const line of lines) fade(line.element, isLit(line));
    for (const { edge } of lines.filter(isLit)) lit.add(edge.source).add(edge.target);
    const onEdges = lines.filter(isLit).slice(-MOST_EDGES_AVOIDED).flatMap((line) => line.points());
    for (const node of nodes) fade(node.circle, !ids || lit.has(node.id));
    const visible = nodes.filter((node) => !ids || lit.has(node.id));
    if (ids) visible.sort((a, b) => ids.has(b.id) - ids.has(a.id));
    const named = visible.flatMap((node) => (node.side ? placeLabels([node], [], fontSize, frame) : []));
    named.push(...placeLabels(visible.filter((node) => !node.side), onEdges, fontSize, frame));
    const style = { "font-size": fontSize, "text-anchor": "middle", dy: "0.35em", fill: "#1c2733" };
    const halo = { stroke: "#fff", "stroke-width": 3, "stroke-linejoin": "round", "paint-order": "stroke" };
    fill(layers.labels, named.map(([node, [x, y]]) => shape("text", { x, y, ...style, ...halo }, node.text)));
  }

  // Returns the text of an SVG file of the drawing, with lines of text under it.
  function asFile(caption) {
    const width = Math.max(frame[0], ...caption.map((line) => textWidth(line, 12) + 16));
    const height = frame[1] + 18 * caption.length + 10;
    const file = shape("svg", { width, height, viewBox: `0 0 ${width} ${height}`, "font-family": FONT_FAMILY });
    file.append(shape("rect", { width, height, fill: "#fff" }));
    file.append(...["behind", "nodes", "front", "labels"].map((name) => layers[name].cloneNode(true)));
    file.append(...caption.map((line, i) => shape("text", { x: 8, y: frame[1] + 18 * (i + 1), "font-size": 12 }, line)));
    return new XMLSerializer().serializeToString(file);
  }

  const nodeAt = ({ target }) => ("node" in target.dataset ? Number(target.dataset.node) : null);
  layers.targets.addEventListener("mouseover", (event) => {
    if ((scene.centre ?? null) === null) highlight(new Set([nodeAt(event)]));
  });
  layers.targets.addEventListener("mouseout", () => highlight(wanted));
  svg.addEventListener("click", (event) => onChoose(nodeAt(event)));
  addEventListener("resize", () => scene && svg.clientWidth !== frame[0] && draw(scene, wanted));
  return { draw, asFile };
}
