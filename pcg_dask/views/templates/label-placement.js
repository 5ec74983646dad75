// Where the names of a drawing's nodes go. A node has x, y, radius and degree, in pixels of the frame.
const MOST_ALL_NAMED = 60;
const HUBS_NAMED = 36;
const HUB_GAP = 44;
const SIDES = [[0, -1], [0, 1], [1, 0], [-1, 0], [1, 1], [1, -1], [-1, 1], [-1, -1]];
const FONT_FAMILY = getComputedStyle(document.body).fontFamily;
const ruler = document.createElement("canvas").getContext("2d");

function textWidth(text, fontSize) {
  ruler.font = `${fontSize}px ${FONT_FAMILY}`;
  return ruler.measureText(text).width;
}

// The main hubs, then the best-connected node of each region, so that one cluster does not get every name.
function spreadHubs(ranked) {
  const hubs = [];
  for (const [rank, node] of ranked.entries()) {
    const isMain = rank < HUBS_NAMED / 3 && node.degree >= ranked[0].degree / 4;
    if (isMain || hubs.every(({ x, y }) => Math.hypot(x - node.x, y - node.y) > HUB_GAP)) hubs.push(node);
    if (hubs.length === HUBS_NAMED) break;
  }
  return hubs;
}

// Returns [node, the centre of its name] for as many of the nodes, in their order, as have room for one.
// Names keep clear of the points `onEdges` where they can.
function placeLabels(nodes, onEdges, fontSize, frame) {
  const taken = [];
  return (nodes.length <= MOST_ALL_NAMED ? nodes : spreadHubs(nodes)).flatMap((node) => {
    const half = [textWidth(node.text, fontSize) / 2 + 2, fontSize / 2 + 1];
    const overlaps = (centre, point, reach) => [0, 1].every((i) => Math.abs(centre[i] - point[i]) < half[i] + reach[i]);
    const near = onEdges.filter((point) => overlaps([node.x, node.y], point, [half[0] + 20, half[1] + 20]));
    const [best] = (node.side ? [node.side] : SIDES)
      .map((side) => {
        const wish = [node.x, node.y].map((at, i) => at + side[i] * ((node.radius + 1) / Math.hypot(...side) + half[i]));
        const centre = wish.map((at, i) => Math.min(Math.max(at, half[i]), frame[i] - half[i]));
        const onNames = taken.filter(([point, reach]) => overlaps(centre, point, reach)).length;
        const onNodes = nodes.filter(({ x, y, radius }) => overlaps(centre, [x, y], [radius, radius])).length;
        const crossed = Math.min(near.filter((point) => overlaps(centre, point, [0, 0])).length, 12) / 2;
        return { centre, onNames, cost: 100 * onNames + 8 * onNodes + crossed + Math.hypot(...side) };
      })
      .sort((a, b) => a.cost - b.cost);
    if (best.onNames) return [];
    taken.push([best.centre, half]);
    return [[node, best.centre]];
  });
}
