// The city, loaded once. Positions are Web Mercator metres from `city.origin`.

import * as L from "./leaflet.js";

export function unpack(text, Type = Uint8Array) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  return new Type(bytes.buffer);
}

const lines = ({ xy, ends }) => ({ xy: unpack(xy, Float32Array), ends: unpack(ends, Uint32Array) });
const sent = await (await fetch("/api/city")).json();

export const city = {
  ...sent,
  candidates: unpack(sent.candidates, Float32Array),
  demand: {
    xy: unpack(sent.demand.xy, Float32Array),
    weights: unpack(sent.demand.weights, Float32Array),
  },
  streets: lines(sent.streets),
  borders: lines(sent.borders),
};

export const methodNamed = (name) => city.methods.find((method) => method.name === name);

export const toLatLng = (x, y) =>
  L.CRS.EPSG3857.unproject(L.point(x + city.origin[0], y + city.origin[1]));
export const placeOf = (row) => toLatLng(city.candidates[2 * row], city.candidates[2 * row + 1]);

export function fromLatLng(latlng) {
  const { x, y } = L.CRS.EPSG3857.project(latlng);
  return [x - city.origin[0], y - city.origin[1]];
}

/** The nearest of some rows to a place, or undefined if there is none. */
export function nearest(latlng, rows) {
  const [x, y] = fromLatLng(latlng);
  let best, least = Infinity;
  for (const row of rows) {
    const square = (city.candidates[2 * row] - x) ** 2 + (city.candidates[2 * row + 1] - y) ** 2;
    if (square < least) [best, least] = [row, square];
  }
  return best;
}

export function* everyRow() {
  for (let row = 0; row < city.candidates.length / 2; row++) yield row;
}
