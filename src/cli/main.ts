#!/usr/bin/env node
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import yargs from 'yargs';
import { VERIFY_MODES } from '../options.js';
import { harden } from '../rewrite.js';

const args = await yargs(process.argv.slice(2))
  .options({ output: { alias: 'o', type: 'string' }, report: { type: 'string' }, verify: { choices: VERIFY_MODES } })
  .parseAsync();
const path = String(args._[0]);
const result = await harden(readFileSync(path), { path, verify: args.verify });
writeFileSync(args.output ?? path, result.bytes, { mode: statSync(path).mode });
if ('report' in result) {
  if (args.report) writeFileSync(args.report, JSON.stringify(result.report));
  console.log(result.report.summary, result.report.warnings);
}
