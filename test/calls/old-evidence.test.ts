import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import Ajv from 'ajv';
import test from 'ava';
import type { Report } from '../../src/report/model.js';
import { renderText } from '../../src/report/text-tree.js';
import { ROOT } from '../support/process.js';
import { fixture } from '../support/programs.js';

const readJson = (path: string) => JSON.parse(readFileSync(path, 'utf8'));

test('a report of release 0.1, with evidence that no longer exists, is still valid and can be shown', (t) => {
  const report: Report = readJson(fixture('reports/release-0.1.json'));
  const validate = new Ajv({ allErrors: true }).compile(readJson(join(ROOT, 'src/report/schema.json')));
  validate(report);
  t.is(validate.errors, null);
  for (const evidence of ['callee', 'no-tables']) {
    t.true(report.sites.some((site) => site.evidence === evidence));
    t.regex(renderText(report, ''), new RegExp(`\\s${evidence}\\b`));
  }
});
