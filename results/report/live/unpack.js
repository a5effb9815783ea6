// The reverse of packing.py.

async function inflate(text) {
  const bytes = Uint8Array.from(atob(text), letter => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

function readFloats(blob, { $at, count, type }) {
  const Kind = { u1: Uint8Array, f4: Float32Array, f8: Float64Array }[type], size = Kind.BYTES_PER_ELEMENT;
  const bytes = new Uint8Array(count * size);
  for (let place = 0; place < size; place++)
    for (let k = 0; k < count; k++) bytes[k * size + place] = blob[$at + place * count + k];
  return new Kind(bytes.buffer);
}

function readRounded(blob, { $at, count, decimals, known }) {
  const values = new Float64Array(known.length).fill(NaN), scale = 10 ** decimals;
  for (let row = 0, k = 0, step = 0, whole = 0; row < known.length; row++) {
    if (!known[row]) continue;
    let unsigned = 0;
    for (let place = 7; place >= 0; place--) unsigned = 256 * unsigned + blob[$at + place * count + k];
    step += unsigned % 2 ? -(unsigned + 1) / 2 : unsigned / 2;
    values[row] = (whole += step) / scale;
    k++;
  }
  return Object.assign(values, { decimals });
}

async function unpack(text) {
  const bytes = await inflate(text), end = bytes.indexOf(10), blob = bytes.subarray(end + 1);
  return JSON.parse(new TextDecoder().decode(bytes.subarray(0, end)), (_, value) =>
    value?.$at === undefined ? value : (value.type === "steps" ? readRounded : readFloats)(blob, value));
}
