/** Bytes that other threads can be given without a copy. */
export function newSharedBytes(size: number): Buffer {
  return Buffer.from(new SharedArrayBuffer(size));
}

export function sharedCopyOf<T extends Uint8Array | Int32Array | Float64Array>(numbers: T): T {
  const View = numbers.constructor as new (buffer: SharedArrayBuffer) => T;
  const copy = new View(new SharedArrayBuffer(numbers.byteLength));
  copy.set(numbers);
  return copy;
}

/** The memory that holds exactly these bytes. It is a copy unless they came from `newSharedBytes`. */
export function sharedMemoryOf(bytes: Buffer): SharedArrayBuffer {
  const { buffer, byteOffset, length } = bytes;
  if (buffer instanceof SharedArrayBuffer && buffer.byteLength === length) return buffer;
  return sharedCopyOf(new Uint8Array(buffer, byteOffset, length)).buffer as SharedArrayBuffer;
}
