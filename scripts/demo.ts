// Builds a small program with a use after free, and attacks it before and after hardening.
import { spawnSync, type SpawnSyncReturns } from 'node:child_process';
import { copyFileSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const SOURCE = fileURLToPath(new URL('../fixtures/demo/bank.cc', import.meta.url));
const REWRITER = fileURLToPath(new URL('../dist/cli/main.js', import.meta.url));
const HIJACKED_STATUS = 66;

const folder = mkdtempSync(join(tmpdir(), 'vtv-demo-'));

/** Runs a command in view of the reader, and gives up unless it ends as the demo says it will. */
function show(line: string, expected: number | NodeJS.Signals = 0): void {
  console.log(`$ ${line}`);
  const [command, ...args] = line.split(' ');
  const options = { cwd: folder, stdio: 'inherit' } as const;
  const result: SpawnSyncReturns<Buffer> =
    command === 'vtv-rewrite'
      ? spawnSync(process.execPath, [REWRITER, ...args], options)
      : spawnSync(command, args, options);
  if (result.error) throw new Error(`cannot run ${command}: ${result.error.message}`);
  if (result.signal) console.log(`(killed by ${result.signal})`);
  const ending = result.signal ?? result.status;
  if (ending !== expected) throw new Error(`"${line}" ended with ${ending}, not ${expected}`);
}

try {
  copyFileSync(SOURCE, join(folder, 'bank.cc'));
  console.log('# An ordinary build. The attack refills a freed object with a forged vtable.');
  show('g++ -O2 bank.cc -o bank');
  show('./bank');
  show('./bank attack', HIJACKED_STATUS);
  console.log('\n# The same file, hardened.');
  show('vtv-rewrite bank');
  show('./bank');
  show('./bank attack', 'SIGABRT');
} catch (error) {
  console.error(`demo: ${(error as Error).message}`);
  process.exitCode = 1;
} finally {
  rmSync(folder, { recursive: true, force: true });
}
