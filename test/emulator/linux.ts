// A Linux process on the emulator: a stack, a heap, modules, and what the run time asks of the kernel and the loader.
// The numbers and layouts are spelt out anew, so that a wrong one in the run time shows.
import { DT, PAGE, PF, PT, WORD } from '../../src/elf/constants.js';
import { hex } from '../../src/support/numbers.js';
import { ARGUMENT_REGISTERS, CALLEE_SAVED, has, Register } from '../../src/x86/registers.js';
import { ALL_FLAGS } from './instructions.js';
import { type Binary, Image } from './loader.js';
import { Machine } from './machine.js';

export const STACK = { start: 0x7ffd_0000_0000, end: 0x7ffd_0001_0000 };
export const HEAP = { start: 0x6000_0000_0000, end: 0x6000_0000_4000 };
const LOADER_DATA = { start: 0x7ffc_0000_0000, end: 0x7ffc_0001_0000 };
const ANONYMOUS = 0x6100_0000_0000;
const MAP_FIXED = 0x10;
const RUBBISH = 0xdead_0000_0000_beefn;
const PROCESS_ID = 77;

export class Killed extends Error {
  constructor(readonly signal: number) {
    super(`killed by signal ${signal}`);
  }
}

export class LinuxProcess extends Machine {
  readonly images: Image[] = [];
  /** The names of the system calls made, in order. */
  syscalls: string[] = [];
  /** The same for the loader's functions. */
  loaderCalls: string[] = [];
  stderr = '';
  /** The system calls that are to fail. */
  forbidden: string[] = [];
  refusesExitHandlers = false;
  /** What the run time has mapped and not unmapped, by address. */
  readonly mappings = new Map<number, number>();
  /** Each image's `dl_phdr_info` and `link_map`. */
  private readonly records = new Map<Image, { info: number; link: number }>();
  private readonly debugRecord = LOADER_DATA.start;
  private exitHandlers: [handler: number, argument: number, owner: number][] = [];
  private loaderDataEnd = LOADER_DATA.start + 2 * WORD;
  private anonymousEnd = ANONYMOUS;

  /** `missing` are symbols that this C library is to lack. */
  constructor(private readonly missing: readonly string[] = []) {
    super();
    for (const { start, end } of [STACK, HEAP, LOADER_DATA]) this.memory.map(start, end - start, PF.R | PF.W);
    this.memory.writeBytes(STACK.start, Buffer.alloc(STACK.end - STACK.start, 0xa5));
    this.resetStack();
    this.onSyscall = () => this.serveSyscall();
  }

  resetStack(): void {
    this.rsp = STACK.end - PAGE;
  }

  /** Loads files together, each before those that it needs. The very first is the program. */
  load(...files: [binary: Binary, bias: number][]): Image[] {
    const added = files.map(([binary, bias]) => new Image(this.memory, binary, bias));
    this.images.push(...added);
    const overrides = new Map([['_r_debug', this.debugRecord], ...this.missing.map((name) => [name, 0] as const)]);
    for (const image of added.toReversed()) image.relocate(this.images, overrides);
    for (const image of added) {
      const { bias, binary, segmentTable } = image;
      const path = this.store(Buffer.from(image === this.images[0] ? '\0' : `${binary.path}\0`));
      const words = (...fields: number[]) => this.store(Buffer.from(BigUint64Array.from(fields, BigInt).buffer));
      const info = words(bias, path, segmentTable, binary.file.segments.length);
      this.records.set(image, { info, link: words(bias, path, bias + binary.file.segment(PT.DYNAMIC)!.address, 0) });
      for (const name of this.missing) image.hide(name);
      this.stub(image, 'dl_iterate_phdr', (visitor, data) => this.iterateModules(visitor, data));
      this.stub(image, '_dl_find_object', (address, result) => this.findObject(address, result));
      this.stub(image, '__cxa_atexit', (handler, argument, owner) =>
        this.refusesExitHandlers ? -1 : (this.exitHandlers.push([handler, argument, owner]), 0),
      );
      this.stub(image, '__cxa_finalize', (owner) => this.runExitHandlers(owner));
    }
    this.linkImages();
    return added;
  }

  /** Runs an image's last finaliser. */
  finalise({ bias, binary }: Image): void {
    this.resetStack();
    this.call(bias + binary.dynamic.get(DT.FINI)!);
  }

  unload(image: Image): void {
    this.images.splice(this.images.indexOf(image), 1);
    this.memory.unmap(image.start, image.end - image.start);
    this.linkImages();
  }

  set isSingleThreaded(value: boolean) {
    const libc = this.images.find(({ binary }) => binary.symbols.has('__libc_single_threaded'))!;
    this.memory.write(libc.addressOf('__libc_single_threaded'), BigInt(value), 1);
  }

  /** Runs and drops the handlers of one owner, as `__cxa_finalize` does, or all, as `exit` does. */
  runExitHandlers(owner?: number): number {
    const saved = this.registers.slice();
    const due = this.exitHandlers.filter((each) => owner === undefined || each[2] === owner);
    this.exitHandlers = this.exitHandlers.filter((each) => !due.includes(each));
    for (const [handler, argument] of due) this.call(handler, argument);
    this.registers.set(saved);
    return 0;
  }

  linkOf(image: Image): number {
    return this.records.get(image)!.link;
  }

  private linkImages(): void {
    const links = this.images.map((image) => this.linkOf(image));
    this.memory.write(this.debugRecord + WORD, BigInt(links[0]));
    links.forEach((link, position) => this.memory.write(link + 3 * WORD, BigInt(links[position + 1] ?? 0)));
  }

  /** For messages: the module, and the nearest symbol below. */
  nameOf(address: number): string {
    const image = this.images.find(({ start, end }) => address >= start && address < end);
    if (!image) return hex(address);
    const offset = address - image.bias;
    const below = [...image.binary.symbols.values()].filter((symbol) => symbol.address <= offset);
    const nearest = below.sort((a, b) => b.address - a.address).at(0);
    return `${image.binary.name}+${hex(offset)}${nearest ? ` (${nearest.name}+${offset - nearest.address})` : ''}`;
  }

  private store(bytes: Buffer): number {
    this.memory.writeBytes(this.loaderDataEnd, bytes);
    this.loaderDataEnd += bytes.length;
    return this.loaderDataEnd - bytes.length;
  }

  private get arguments(): number[] {
    return ARGUMENT_REGISTERS.map((register) => Number(this.registers[register]));
  }

  /** The stub takes all the liberties of the calling convention. */
  private stub(image: Image, name: string, body: (...values: number[]) => number): void {
    if (!image.binary.symbols.has(name)) return;
    this.stubs.set(image.addressOf(name), () => {
      if (this.rsp % 16 !== WORD) throw new Error(`${name} is called with a misaligned stack`);
      this.loaderCalls.push(name);
      const result = body(...this.arguments);
      this.registers.forEach((_, register) => has(CALLEE_SAVED, register) || (this.registers[register] = RUBBISH));
      this.registers[Register.Rax] = BigInt(result >>> 0);
      this.vectors = RUBBISH;
      this.flags ^= ALL_FLAGS;
    });
  }

  private iterateModules(visitor: number, data: number): number {
    const saved = this.registers.slice();
    for (const image of this.images) {
      this.registers.fill(RUBBISH);
      this.rsp = Number(saved[Register.Rsp]) - WORD;
      const result = Number(BigInt.asIntN(32, this.call(visitor, this.records.get(image)!.info, 4 * WORD, data)));
      if (
        this.registers.some(
          (value, register) => has(CALLEE_SAVED, register) && register !== Register.Rsp && value !== RUBBISH,
        )
      )
        throw new Error("dl_iterate_phdr's callback changes a register that it must keep");
      this.registers.set(saved);
      if (result !== 0) return result;
    }
    return 0;
  }

  private findObject(address: number, result: number): number {
    const image = this.images.find(({ start, end }) => address >= start && address < end);
    if (!image) return -1;
    const fields = [0, image.start, image.end, this.linkOf(image), 0];
    fields.forEach((value, position) => this.memory.write(result + position * WORD, BigInt(value)));
    return 0;
  }

  private serveSyscall(): void {
    const { memory } = this;
    const [first, second, third] = this.arguments;
    const calls: Record<number, [name: string, serve: () => number | void]> = {
      1: ['write', () => ((this.stderr += first === 2 ? memory.readBytes(second, third).toString() : ''), third)],
      9: ['mmap', () => this.map(first, second, third, Number(this.registers[Register.R10]))],
      10: ['mprotect', () => this.protect(first, second, third)],
      11: ['munmap', () => this.unmap(first, second)],
      13: ['rt_sigaction', () => {}],
      14: ['rt_sigprocmask', () => {}],
      39: ['getpid', () => PROCESS_ID],
      89: ['readlink', () => this.readProgramPath(second, third)],
      186: ['gettid', () => PROCESS_ID],
      234: ['tgkill', () => this.kill(first, second, third)],
    };
    const number = Number(this.registers[Register.Rax]);
    if (!calls[number]) throw new Error(`unsupported system call ${number}`);
    const [name, serve] = calls[number];
    this.syscalls.push(name);
    this.registers[Register.Rax] = BigInt(this.forbidden.includes(name) ? -1 : (serve() ?? 0));
  }

  private map(wanted: number, size: number, protection: number, flags: number): number {
    const start = flags & MAP_FIXED ? wanted : this.anonymousEnd;
    if (!(flags & MAP_FIXED)) {
      this.mappings.set(start, size);
      this.anonymousEnd += (Math.ceil(size / PAGE) + 1) * PAGE;
    }
    this.memory.map(start, size, 0);
    this.protect(start, size, protection);
    return start;
  }

  private unmap(start: number, size: number): void {
    if (this.mappings.get(start) !== size) throw new Error('munmap of something that was not mapped');
    this.mappings.delete(start);
    this.memory.unmap(start, size);
  }

  private protect(start: number, size: number, protection: number): void {
    if (start % PAGE !== 0) throw new Error('mprotect of a misaligned address');
    this.memory.protect(start, size, (protection & 1 && PF.R) | (protection & 2 && PF.W) | (protection & 4 && PF.X));
  }

  private readProgramPath(buffer: number, size: number): number {
    const path = Buffer.from(this.images[0].binary.path).subarray(0, size);
    this.memory.writeBytes(buffer, path);
    return path.length;
  }

  private kill(process: number, thread: number, signal: number): never {
    throw process === PROCESS_ID && thread === PROCESS_ID
      ? new Killed(signal)
      : new Error('a signal to another thread');
  }
}
