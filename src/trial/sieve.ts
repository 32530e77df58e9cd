// Takes the records out of a program's output as it arrives, and notes the violations in it.
// The text is held as Latin-1, so that any bytes pass unchanged.
const RECORD = 'vtv: seen ';
const VIOLATION = 'vtv: invalid vptr ';
/** Far above the run time's longest line. It bounds the memory for output that has no line ends. */
const LONGEST_LINE = 1 << 16;

/** The distinct lines of one run, in Latin-1. */
export interface Observations {
  readonly records: Set<string>;
  readonly violations: Set<string>;
}

export class Sieve {
  /** A record that has not ended yet, or what may turn out to start one. */
  private held = '';
  /** The unfinished line that was passed on. */
  private line = '';

  constructor(
    private readonly seen: Observations,
    private readonly pass: (bytes: Buffer) => void,
  ) {}

  write(bytes: Buffer): void {
    this.sift(this.held + bytes.toString('latin1'), false);
  }

  end(): void {
    this.sift(this.held, true);
    this.noteViolations('\n');
  }

  private sift(text: string, isLast: boolean): void {
    let [output, from] = ['', 0];
    let start: number;
    while ((start = text.indexOf(RECORD, from)) >= 0) {
      const end = text.indexOf('\n', start);
      if (end < 0 && !isLast && text.length - start < LONGEST_LINE) break;
      output += text.slice(from, start);
      from = end < 0 ? text.length : end + 1;
      // A record that was cut short runs into the next.
      for (const record of text.slice(start, from).split(RECORD).slice(1))
        this.seen.records.add(detached(RECORD + record.replace(/[\r\n]+$/, '')));
    }
    if (start < 0) start = Math.max(from, text.length - (isLast ? 0 : lengthOfOpeningAtEnd(text)));
    output += text.slice(from, start);
    this.held = text.slice(start);
    this.noteViolations(output);
    if (output !== '') this.pass(Buffer.from(output, 'latin1'));
  }

  private noteViolations(output: string): void {
    const lines = (this.line + output).split('\n');
    this.line = lines.pop()!.slice(-LONGEST_LINE);
    for (const line of lines)
      if (line.includes(VIOLATION)) this.seen.violations.add(detached(line.slice(line.indexOf(VIOLATION))));
  }
}

function lengthOfOpeningAtEnd(text: string): number {
  let length = RECORD.length - 1;
  while (!text.endsWith(RECORD.slice(0, length))) length--;
  return length;
}

/** In V8 a slice keeps all of its source alive. */
function detached(text: string): string {
  return Buffer.from(text, 'latin1').toString('latin1');
}
