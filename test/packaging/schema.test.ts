import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import Ajv from 'ajv';
import test from 'ava';
import { inspect } from '../../src/index.js';
import { buildTill, SHOP } from '../cli/command.js';
import { compile, fixture, hardenFile } from '../support/programs.js';

const text = readFileSync(createRequire(import.meta.url).resolve('vtv-rewrite/report.schema.json'), 'utf8');
// The schema leaves room for later fields. Here that room is closed, so that a field missing from it shows.
const close = (_: string, node) => (node?.type === 'object' ? { ...node, additionalProperties: false } : node);
// A closed definition cannot be extended, so those that extend one take a copy of it.
const schema = JSON.parse(text);
for (const [name, { allOf, required, properties }] of Object.entries<typeof schema>(schema.definitions)) {
  const base = allOf && schema.definitions[allOf[0].$ref.split('/').at(-1)];
  if (!base) continue;
  schema.definitions[name] = {
    ...base,
    required: [...base.required, ...required],
    properties: { ...base.properties, ...properties },
  };
}
const validate = new Ajv({ allErrors: true }).compile(JSON.parse(JSON.stringify(schema), close));

const BUILDS = {
  'a program with DWARF and an exempt call': async () =>
    hardenFile(await buildTill(), { exempt: ({ symbols }) => (symbols[0].includes('receipt') ? 'exempt' : undefined) }),
  'a stripped library without RTTI': async () =>
    hardenFile(await compile(['-O2', '-s', '-shared', '-fPIC', '-fno-rtti', SHOP])),
  'a static program with virtual bases': async () =>
    hardenFile(await compile(['-O1', '-static', fixture('rollout/heap-table.cc'), '-Wl,-u,_ZTVSd'])),
  'a program that uses a known run time': async () =>
    hardenFile(await compile(['-O1', fixture('cases/copied_vtables.cc')])),
  'a program with casts': async () => hardenFile(await compile(['-O2', fixture('cases/casts.cc')])),
  'an object file': async () => ({ report: await inspect(readFileSync(await compile(['-c', SHOP]))) }),
  'a hardened file': async () => ({ report: await inspect(readFileSync((await hardenFile(await buildTill())).path)) }),
  'a C program': async () => hardenFile(await compile([fixture('rollout/plain.c')], { compiler: 'gcc' })),
};

for (const [title, build] of Object.entries(BUILDS)) {
  test.serial(`the schema describes the report of ${title}`, async (t) => {
    validate(JSON.parse(JSON.stringify((await build()).report)));
    t.is(validate.errors, null);
  });
}

test.serial('the schema refuses an unchecked site with no reason', async (t) => {
  const { report } = await hardenFile(await buildTill());
  t.false(validate({ ...report, sites: [{ ...report.sites[0], check: null }] }));
});
