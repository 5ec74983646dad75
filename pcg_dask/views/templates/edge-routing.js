// An edge that ran behind a third node would read as two. As in edge_routing.py, it is bent into a parabola that
// clears all other nodes; if none does, it stays straight and is drawn in front of them.
const BENDS = [0, 0.04, -0.04, 0.08, -0.08, 0.13, -0.13, 0.2, -0.2, 0.28, -0.28];
const POINT_SPACING = 9;
const MOST_TO_ROUTE = 500_000;

// Returns the SVG path between two nodes, points along it, and whether it must lie in front. Without `nodes`, it must.
function routeEdge(from, to, nodes, gap, frame) {
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const length = Math.hypot(dx, dy) || 1;
  const at = (along, across = 0) => [from.x + along * dx - across * dy, from.y + along * dy + across * dx];
  const near = [];
  for (const node of nodes ?? []) {
    const along = ((node.x - from.x) * dx + (node.y - from.y) * dy) / length ** 2;
    const across = ((node.y - from.y) * dx - (node.x - from.x) * dy) / length ** 2;
    if (along > 0 && along < 1 && node !== from && node !== to) near.push([along, across, node.radius + gap]);
  }
  const clears = (bend) =>
    at(0.5, bend).every((place, axis) => place > 0 && place < frame[axis]) &&
    near.every(([along, across, reach]) => {
      const slope = 4 * bend * (1 - 2 * along);
      return (length * Math.abs(across - 4 * bend * along * (1 - along))) / Math.hypot(1, slope) > reach;
    });
  const bend = nodes ? BENDS.find(clears) : undefined;
  const points = () => {
    const steps = Array.from({ length: length / POINT_SPACING }, (_, i) => (i * POINT_SPACING) / length);
    return steps.map((along) => at(along, 4 * (bend ?? 0) * along * (1 - along)));
  };
  if (bend !== undefined) return { path: `M${at(0)}Q${at(0.5, 2 * bend)} ${at(1)}`, points, inFront: false };
  return { path: `M${at(from.radius / length)}L${at(1 - to.radius / length)}`, points, inFront: true };
}
