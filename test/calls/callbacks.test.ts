import { readFileSync } from 'node:fs';
import test from 'ava';
import { analyse } from '../../src/analysis/analysis.js';
import { Module } from '../../src/elf/module.js';
import { compile, fixture } from '../support/programs.js';

async function callbacksOf(...words: string[]) {
  const module = new Module(readFileSync(await compile(['-O2', ...words])));
  return { module, addresses: (await analyse(module, {})).callbacks.addresses };
}

test('an exported constructor or const method is no callback, and a static method is one', async (t) => {
  const { module, addresses } = await callbacksOf('-fno-ipa-icf', '-shared', '-fPIC', fixture('calls/flows.cc'));
  const exported = module.dynamicSymbols.filter(({ name }) => name.includes('7Account'));
  t.is(exported.length, 4);
  t.deepEqual(
    exported.filter(({ address }) => addresses.includes(address)).map(({ name }) => name),
    ['_ZN7Account5limitEPS_'],
  );
});

test('a case of a switch is no callback, nor is a number or main, but a second entry is one', async (t) => {
  const { module, addresses } = await callbacksOf('-fno-pie', '-no-pie', fixture('calls/switches.cc'));
  t.deepEqual(addresses, [module.staticSymbols.find(({ name }) => name === 'second')!.address]);
});
