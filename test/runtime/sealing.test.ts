// Natively: once a program has started, nothing that a check relies on can be written.
import { readFileSync } from 'node:fs';
import test from 'ava';
import { WORD } from '../../src/elf/constants.js';
import type { HardenOptions } from '../../src/options.js';
import { Config, State } from '../../src/runtime/layout.js';
import { findConfig } from '../../src/runtime/manifest.js';
import { Binary } from '../emulator/loader.js';
import { succeed } from '../support/process.js';
import { compile, fixture, hardenFile } from '../support/programs.js';

const SOURCE = ['-O2', '-fno-devirtualize', fixture('runtime/sealed.cc')];

const BUILDS: Record<string, [flags: string[], options?: HardenOptions]> = {
  'a PIE': [['-fPIE', '-pie']],
  'a program without RELRO, started in std mode': [['-fno-pie', '-no-pie', '-Wl,-z,norelro'], { verify: 'std' }],
  'a static program that logs': [['-static'], { onFailure: 'log' }],
  'a library': [['-DLIBRARY', '-shared', '-fPIC']],
};

function protectedPlaces({ file, symbols }: Binary): Record<string, number> {
  const config = findConfig(file)!;
  const field = (offset: number) => file.bytesAt(config, Config.size, 'configuration').readInt32LE(offset);
  return {
    'a map variable': symbols.get('_ZN4_VTVI5ShapeE12__vtable_mapE')!.address,
    'the imports': config + field(Config.imports),
    "the state's start": config + field(Config.state),
    "the state's end": config + field(Config.state) + State.size - WORD,
    'the constant tables': config,
  };
}

for (const [title, [flags, options]] of Object.entries(BUILDS)) {
  test.serial(`the run time's memory is sealed in ${title}`, async (t) => {
    const path = await compile([...SOURCE, ...flags]);
    await hardenFile(path, options, path);
    const program = flags.includes('-shared') ? await compile([...SOURCE, '-DONLY_MAIN', path]) : path;
    const binary = new Binary(path, readFileSync(path));
    const ordinary = binary.symbols.get('_ZL8ordinary')!.address;
    const write = (address: number) => succeed([program, String(address - ordinary)]);
    t.is(await write(ordinary), 'written\n');
    for (const [name, address] of Object.entries(protectedPlaces(binary)))
      t.is(await write(address), 'refused\n', name);

    const mappings = (await succeed([program])).split('\n');
    t.true(mappings.some((line) => line.includes(' r-xp ') && line.endsWith(path)));
    t.deepEqual(
      mappings.filter((line) => /^\S+ .wx/.test(line)),
      [],
    );
  });
}
