import { PAGE, PF } from '../../src/elf/constants.js';

/** What the processor would answer with SIGSEGV. */
export class Fault extends Error {
  constructor(
    readonly access: 'read' | 'write' | 'execute',
    readonly address: number,
  ) {
    super(`cannot ${access} 0x${address.toString(16)}`);
  }
}

const PERMISSIONS = { read: PF.R, write: PF.W, execute: PF.X };

/** Pages with permissions, given as ELF's `PF` flags. */
export class Memory {
  /** Told of every write that the permissions allow. */
  onWrite: (address: number, size: number) => void = () => {};
  private readonly pages = new Map<number, { bytes?: Buffer; flags: number }>();

  map(start: number, size: number, flags: number): void {
    for (const page of pagesOf(start, size)) this.pages.set(page, { flags });
  }

  unmap(start: number, size: number): void {
    for (const page of pagesOf(start, size)) this.pages.delete(page);
  }

  protect(start: number, size: number, flags: number): void {
    for (const page of pagesOf(start, size)) this.pageAt(page * PAGE, 'read', 0).flags = flags;
  }

  flagsAt(address: number): number {
    return this.pages.get(Math.floor(address / PAGE))?.flags ?? 0;
  }

  read(address: number, size = 8): bigint {
    const offset = address % PAGE;
    const isWhole = offset + size <= PAGE;
    const [bytes, at] = isWhole ? [this.bytesAt(address, 'read'), offset] : [this.readBytes(address, size), 0];
    return size === 8 ? bytes.readBigUInt64LE(at) : BigInt(bytes.readUIntLE(at, size));
  }

  write(address: number, value: bigint, size = 8): void {
    const bytes = Buffer.allocUnsafe(8);
    bytes.writeBigUInt64LE(BigInt.asUintN(64, value));
    this.writeBytes(address, bytes.subarray(0, size));
  }

  readBytes(address: number, size: number, access: Fault['access'] = 'read'): Buffer {
    const result = Buffer.alloc(size);
    for (let done = 0; done < size;)
      done += this.bytesAt(address + done, access).copy(result, done, (address + done) % PAGE);
    return result;
  }

  writeBytes(address: number, bytes: Buffer): void {
    for (let done = 0; done < bytes.length;)
      done += bytes.copy(this.bytesAt(address + done, 'write'), (address + done) % PAGE, done);
    this.onWrite(address, bytes.length);
  }

  private bytesAt(address: number, access: Fault['access']): Buffer {
    return (this.pageAt(address, access, PERMISSIONS[access]).bytes ??= Buffer.alloc(PAGE));
  }

  private pageAt(address: number, access: Fault['access'], needed: number) {
    const page = this.pages.get(Math.floor(address / PAGE));
    if (!page || (page.flags & needed) !== needed) throw new Fault(access, address);
    return page;
  }
}

function pagesOf(start: number, size: number): number[] {
  const first = Math.floor(start / PAGE);
  return Array.from({ length: Math.ceil((start + size) / PAGE) - first }, (_, index) => first + index);
}
