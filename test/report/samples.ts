import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from '../../src/inspect.js';
import type { ClassReport, Report, SiteReport } from '../../src/report/model.js';
import { ROOT } from '../support/process.js';
import { compile, fixture } from '../support/programs.js';

export const INSPECT = [process.execPath, join(ROOT, 'dist/cli/main.js'), 'inspect'];

export const HOSTILE = '</script><img src=x onerror=alert(1)><!--"];x[\\N&lt;$&\x1b[2J\n\u202e\u0085\\';
export const HOSTILE_SHOWN =
  String.raw`</script><img src=x onerror=alert(1)><!--"];x[\N&lt;$&\x1b[2J\x0a\u{202e}\x85` + '\\';

export function compileZoo(flags: string[] = [], compiler = 'g++'): Promise<string> {
  return compile(['-O2', ...flags, fixture('inspect/zoo.cc')], { compiler, name: 'zoo' });
}

export function inspectFile(path: string) {
  return inspect(readFileSync(path), { path });
}

/** A program with `HOSTILE` in the names of a class, a function and a source file. */
export async function compileHostile(): Promise<string> {
  const path = await compile(['-g', fixture('inspect/hostile.cc')]);
  const text = Buffer.from(HOSTILE).toString('latin1');
  const contents = readFileSync(path, 'latin1').replace(/PLACEHOLDERx+/g, ({ length }) => text.padEnd(length, '_'));
  writeFileSync(path, contents, 'latin1');
  return path;
}

/** As large as the largest libraries: 50 groups of 100 long-named classes under one root, and 60,000 calls. */
export function enlarge(report: Report): Report {
  const nameOf = (id: number) =>
    id === 0 ? 'Root' : id <= 50 ? `Group${id}` : `Leaf${id}<${'app::Argument, '.repeat(100)}int>`;
  const baseOf = (id: number) => ({ id, name: nameOf(id), virtual: false, offset: 0 });
  const classes = Array.from({ length: 5051 }, (_, id): ClassReport => ({
    ...report.classes[0],
    id,
    name: nameOf(id),
    bases: id === 0 ? [] : [baseOf(id <= 50 ? 0 : 1 + (id % 50))],
    vtables: [],
    setSize: id === 0 ? 5000 : id <= 50 ? 100 : 1,
  }));
  const sites = Array.from({ length: 60_000 }, (_, index): SiteReport => ({
    ...report.sites[0],
    address: `0x${(0x100000 + 16 * index).toString(16)}`,
    function: `work${index}(${nameOf(51).slice(0, 200)})`,
    ...(index % 1000 === 0 ? { check: null, reason: 'no room', classIds: [] } : { classIds: [index % 5051] }),
  }));
  const summary = { ...report.summary, classes: 5051, checked: { class: 59_940, vtable: 0, table: 0 }, skipped: 60 };
  return { ...report, summary, classes, sites };
}
