// The car from above, with what its sonars hear. A simulated car also has its floor, maze and trail.
// Everything is drawn in centimetres. The daemon's y points up, and the picture's down.

import { rebuild, svg } from "./dom.js";
import { phrase } from "./phrases.js";

const OPEN_FLOOR = [310, 210];
const AROUND_CAR = "-105 -125 210 200";
const MARGIN = 15;
const TILE = 30; // one default step
const TRAIL_POINTS = 1500;
const JUMP = 20; // the car was put down elsewhere
const RIM = 10;
const BEAM_DEGREES = { front: 0, left: -90, right: 90 };
const HALF_BEAM_RAD = Math.PI / 12;
const LONGEST_BEAM = 85;
const BEAM_LABEL_AT = 66;
const NEAR = 15;
const STANDING = { x_m: 0, y_m: 0, heading_rad: 0 };

const drawn = ([xM, yM]) => [100 * xM, -100 * yM];

export class Floor {
  #headingUp;
  #centre = [30, -15];
  #points = [];
  #attempt;
  #grid = svg("path", { class: "grid" });
  #course = svg("g");
  #trail = svg("polyline", { class: "trail" });
  #beams = svg("g");
  #car = svg("g", {}, this.#beams,
    svg("path", { class: "wheels", d: "M-6-8h7M-6 8h7" }),
    svg("path", { class: "body", d: "M-8-6H3L10 0 3 6H-8Z" }));
  #world = svg("g", {}, this.#grid, this.#course, this.#trail, this.#car);
  #picture = svg("svg", { class: "floor", role: "img" }, this.#world);

  /** With `headingUp` the floor turns around the car, so that the driver's left is on the left. */
  constructor(parent, headingUp = false) {
    this.#headingUp = headingUp;
    parent.append(this.#picture);
  }

  /** A real car has no `pose`, and is drawn alone, heading up. */
  draw(pose, practice, ranges) {
    const { x_m: xM, y_m: yM, heading_rad: headingRad } = pose ?? STANDING;
    const [x, y] = drawn([xM, yM]);
    const degrees = (180 * headingRad) / Math.PI;
    const turned = this.#headingUp || !pose;
    this.#picture.setAttribute("viewBox", turned ? AROUND_CAR : this.#viewBox(x, y, practice));
    this.#world.setAttribute("transform", turned ? `rotate(${degrees - 90}) translate(${-x} ${-y})` : "");
    this.#course.style.setProperty("--upright", `${turned ? 90 - degrees : 0}deg`);
    this.#car.setAttribute("transform", `translate(${x} ${y}) rotate(${-degrees})`);
    this.#grid.setAttribute("d", pose && !practice ? grid(x, y) : "");
    this.#extendTrail(x, y, practice?.attempt);
    rebuild(this.#course, practice && [practice.flags_reached, practice.walls], () => (practice ? course(practice) : []));
    const heard = Object.entries(ranges ?? {}).filter(([, echo]) => echo).map(([side, echo]) => [side, echo.range_m]);
    rebuild(this.#beams, [heard, !pose], () => heard.map(([side, rangeM]) => beam(side, rangeM, !pose)));
    const heading = ((Math.round(degrees) % 360) + 360) % 360;
    const place = `The car is at x ${xM.toFixed(1)} m, y ${yM.toFixed(1)} m, turned ${heading}° to the left.`;
    this.#picture.setAttribute("aria-label", turned ? phrase("screen.surroundings") : place);
  }

  /** The whole maze, or open floor that follows the car. */
  #viewBox(x, y, practice) {
    if (practice) {
      const corners = practice.walls.flat().map(drawn);
      const [[left, right], [top, bottom]] = [0, 1].map((axis) =>
        [Math.min, Math.max].map((most) => most(...corners.map((corner) => corner[axis]))));
      return [left - MARGIN, top - MARGIN, right - left + 2 * MARGIN, bottom - top + 2 * MARGIN].join(" ");
    }
    this.#centre = [x, y].map((at, axis) =>
      Math.min(Math.max(this.#centre[axis], at - OPEN_FLOOR[axis] / 3), at + OPEN_FLOOR[axis] / 3));
    return [...this.#centre.map((at, axis) => at - OPEN_FLOOR[axis] / 2), ...OPEN_FLOOR].join(" ");
  }

  #extendTrail(x, y, attempt) {
    const [lastX, lastY] = this.#points.at(-1) ?? [Infinity, Infinity];
    const moved = attempt === this.#attempt ? Math.hypot(x - lastX, y - lastY) : Infinity;
    this.#attempt = attempt;
    if (moved < 0.5) return;
    this.#points = [...(moved > JUMP ? [] : this.#points.slice(-TRAIL_POINTS)), [x, y]];
    this.#trail.setAttribute("points", this.#points.join(" "));
  }
}

/** It reaches well past the view box, since the picture may be wider or taller than that. */
function grid(x, y) {
  const lines = (centre) => Array.from({ length: 31 }, (_, i) => (Math.round(centre / TILE) + i - 15.5) * TILE);
  const [columns, rows] = [lines(x), lines(y)];
  return [
    ...columns.map((at) => `M${at} ${rows[0]}V${rows.at(-1)}`),
    ...rows.map((at) => `M${columns[0]} ${at}H${columns.at(-1)}`),
  ].join("");
}

/** It ends in an arc where something answered within the picture. */
function beam(side, rangeM, labelled) {
  const range = rangeM === null ? Infinity : 100 * rangeM;
  const length = Math.min(range, LONGEST_BEAM);
  const [along, across] = [RIM + length * Math.cos(HALF_BEAM_RAD), length * Math.sin(HALF_BEAM_RAD)];
  const arc = `${along} ${-across}A${length} ${length} 0 0 1 ${along} ${across}`;
  const upright = `translate(${RIM + BEAM_LABEL_AT}) rotate(${90 - BEAM_DEGREES[side]})`;
  return svg("g", { class: range < NEAR ? "beam near" : "beam", transform: `rotate(${BEAM_DEGREES[side]})` },
    svg("path", { class: "cone", d: `M${RIM} 0L${arc}Z` }),
    range <= LONGEST_BEAM && svg("path", { class: "echo", d: `M${arc}` }),
    labelled && rangeM !== null && svg("text", { transform: upright }, phrase("screen.metres", rangeM.toFixed(1))));
}

function course({ walls, flags, flag_radius_m: radius, flags_reached: reached }) {
  const flag = (place, index) => {
    const style = index < reached ? "reached" : index === reached ? "next" : "";
    return svg("g", { class: `flag ${style}`, transform: `translate(${drawn(place)})` },
      svg("circle", { r: 80 * radius }), svg("text", {}, index < reached ? "✓" : String(index + 1)));
  };
  const outline = walls.map(([from, to]) => `M${drawn(from)}L${drawn(to)}`).join("");
  return [svg("path", { class: "walls", d: outline }), ...flags.map(flag)];
}
