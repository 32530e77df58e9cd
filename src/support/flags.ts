const SLAB_SIZE = 64 * 1024;

let slab = new ArrayBuffer(0);
let used = 0;

/** Zeroed bytes. Small arrays are cut from a shared buffer, as a buffer of its own is slow to make and to collect. */
export function newFlags(count: number): Uint8Array {
  if (used + count > slab.byteLength) {
    slab = new ArrayBuffer(Math.max(count, SLAB_SIZE));
    used = 0;
  }
  used += count;
  return new Uint8Array(slab, used - count, count);
}
