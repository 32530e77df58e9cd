/** Bytes that other threads can be given without a copy. */
export function newSharedBytes(size: number): Buffer {
  return Buffer.from(new SharedArrayBuffer(size));
}

/** The memory that holds exactly these bytes. It is a copy unless they came from `newSharedBytes`. */
export function sharedMemoryOf(bytes: Buffer): SharedArrayBuffer {
  const { buffer } = bytes;
  if (buffer instanceof SharedArrayBuffer && buffer.byteLength === bytes.length) return buffer;
  const copy = new SharedArrayBuffer(bytes.length);
  new Uint8Array(copy).set(bytes);
  return copy;
}
