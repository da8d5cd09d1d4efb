// The simulated car on its floor, drawn in centimetres with y upwards.

import { rebuild, svg } from "./dom.js";

const [WIDTH, HEIGHT] = [310, 210];
const COURSE_CENTRE = [90, -45];
const TILE = 30; // one default step
const TRAIL_POINTS = 1500;
const JUMP = 20; // the car was put down elsewhere

const drawn = ([xM, yM]) => [100 * xM, -100 * yM];

export class Floor {
  #centre = [30, -15];
  #points = [];
  #grid = svg("path", { class: "grid" });
  #course = svg("g");
  #trail = svg("polyline", { class: "trail" });
  #car = svg("g", {},
    svg("path", { class: "wheels", d: "M-6-8h7M-6 8h7" }),
    svg("path", { class: "body", d: "M-8-6H3L10 0 3 6H-8Z" }));
  #picture = svg("svg", { class: "floor", role: "img" }, this.#grid, this.#course, this.#trail, this.#car);

  constructor(parent) {
    parent.append(this.#picture);
  }

  draw(pose, practice) {
    const [x, y] = drawn([pose.x_m, pose.y_m]);
    const degrees = (180 * pose.heading_rad) / Math.PI;
    if (practice) this.#centre = COURSE_CENTRE;
    else this.#follow(x, y);
    this.#frame();
    this.#extendTrail(x, y);
    this.#car.setAttribute("transform", `translate(${x} ${y}) rotate(${-degrees})`);
    const heading = ((Math.round(degrees) % 360) + 360) % 360;
    this.#picture.setAttribute("aria-label",
      `The car is at x ${pose.x_m.toFixed(1)} m, y ${pose.y_m.toFixed(1)} m, turned ${heading}° to the left.`);
    rebuild(this.#course, practice?.flags_reached ?? null, () => (practice ? course(practice) : []));
  }

  #follow(x, y) {
    const within = (centre, at, size) => Math.min(Math.max(centre, at - size / 3), at + size / 3);
    this.#centre = [within(this.#centre[0], x, WIDTH), within(this.#centre[1], y, HEIGHT)];
  }

  #frame() {
    const [x, y] = this.#centre;
    this.#picture.setAttribute("viewBox", `${x - WIDTH / 2} ${y - HEIGHT / 2} ${WIDTH} ${HEIGHT}`);
    // Well past the view box, since the picture may be wider or taller than that.
    const lines = (centre) => Array.from({ length: 31 }, (_, i) => (Math.round(centre / TILE) + i - 15.5) * TILE);
    const [columns, rows] = [lines(x), lines(y)];
    const path = [
      ...columns.map((at) => `M${at} ${rows[0]}V${rows.at(-1)}`),
      ...rows.map((at) => `M${columns[0]} ${at}H${columns.at(-1)}`),
    ];
    this.#grid.setAttribute("d", path.join(""));
  }

  #extendTrail(x, y) {
    const [lastX, lastY] = this.#points.at(-1) ?? [Infinity, Infinity];
    const moved = Math.hypot(x - lastX, y - lastY);
    if (moved < 0.5) return;
    this.#points = [...(moved > JUMP ? [] : this.#points.slice(-TRAIL_POINTS)), [x, y]];
    this.#trail.setAttribute("points", this.#points.join(" "));
  }
}

function course({ walls, flags, flag_radius_m: radius, flags_reached: reached }) {
  const flag = (place, index) => {
    const style = index < reached ? "reached" : index === reached ? "next" : "";
    return svg("g", { class: `flag ${style}`, transform: `translate(${drawn(place)})` },
      svg("circle", { r: 100 * radius }), svg("text", {}, index < reached ? "✓" : String(index + 1)));
  };
  const outline = walls.map(([from, to]) => `M${drawn(from)}L${drawn(to)}`).join("");
  return [svg("path", { class: "walls", d: outline }), ...flags.map(flag)];
}
