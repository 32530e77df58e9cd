// Reads back the lines that the run time writes (src/runtime/assembly/messages.s).
import { linesOf } from '../support/text-files.js';

/** The violations at one site. */
export interface Violation {
  /** The path of the program or library. */
  readonly module: string;
  /** The call, as `objdump` shows it for the original file. */
  readonly address: number;
  /** The build of the module that wrote the line. Version 0.1 named none, and a line may be cut short. */
  readonly build?: string;
  readonly function: string | undefined;
  /** Undefined if the line was cut short. */
  readonly expected: string | undefined;
  /** The first bad vptr, and the mangled class of its vtable if it is a real one. */
  readonly vptr: string;
  readonly vptrClass: string | undefined;
  /** How many lines name the site. */
  readonly count: number;
}

const OPENING = 'vtv: invalid vptr ';
const FIELDS = new RegExp(
  String.raw`^(?<vptr>0x[\da-f]+)(?: \(vtable of (?<vptrClass>\S+)\))?` +
    String.raw` at (?<module>.+?)(?: \(deleted\))?\+(?<address>0x[\da-f]+)` +
    String.raw`(?: in (?<function>.+?))?(?:: expected (?<expected>.+))?$`,
  's',
);

/** The line's end. A name could spell the same, so the last one counts, and a log may put more behind it. */
const BUILD = /^(?<text>.*) \[build (?:(?<build>[\da-f]{16})\]|[\da-f]{0,16}$)/s;

/** What follows each opening. A journal or a test runner puts its own prefix first, and a cut line runs into the next. */
function* messagesOf(logs: readonly (Uint8Array | string)[]): Iterable<string> {
  for (const log of logs) {
    // A line that is copied from a web page or a chat may have no-break spaces.
    for (const line of linesOf(log)) yield* line.replaceAll('\u00a0', ' ').split(OPENING).slice(1);
  }
}

/** One entry for each site of each build, in order of first appearance. Other lines are passed over. */
export function parseViolations(log: Uint8Array | string): Violation[] {
  return parseLogs([log]);
}

export function parseLogs(logs: readonly (Uint8Array | string)[]): Violation[] {
  const sites = new Map<string, Violation>();
  for (const message of messagesOf(logs)) {
    const ending = BUILD.exec(message.trimEnd())?.groups;
    const fields = FIELDS.exec(ending?.text ?? message.trimEnd())?.groups;
    if (!fields) continue;
    const { module, address, expected, vptr, vptrClass } = fields;
    const build = ending?.build;
    const key = `${module}+${address} ${build}`;
    const first = {
      module,
      address: Number(address),
      ...(build && { build }),
      function: fields.function,
      expected,
      vptr,
      vptrClass,
      count: 0,
    };
    const known = sites.get(key) ?? first;
    sites.set(key, { ...known, count: known.count + 1 });
  }
  return [...sites.values()];
}
