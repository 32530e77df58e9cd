// Builds the page from the data that it carries.
import { ClassBrowser } from './classes.js';
import { drawCoverage } from './coverage.js';
import type { PageData } from './data.js';
import { counted, element, figure, row, table } from './dom.js';
import { SiteTable } from './sites.js';

function toneOf({ isEnforced }: NonNullable<PageData['standing']>): string {
  return isEnforced === null ? '' : isEnforced ? 'is-class' : 'is-unchecked';
}

function drawHeader({ title, kind, build, standing, summary, toolVersion, limits, warnings }: PageData): HTMLElement {
  const facts = [kind, counted(summary.classes, 'class', 'classes'), counted(summary.vtables, 'vtable')];
  return element(
    'header',
    {},
    element('h1', {}, title),
    element(
      'p',
      { class: 'muted' },
      [...facts, ...(build ? [`build ${build}`] : []), `vtv-rewrite ${toolVersion}`].join(' · '),
    ),
    standing &&
      element(
        'p',
        { id: 'standing', class: `notice ${toneOf(standing)}` },
        element('strong', {}, `${standing.label}.`),
        ` ${standing.meaning}`,
      ),
    limits.length > 0 && element('p', { class: 'notice' }, limits.join(' ')),
    ...warnings.map((warning) => element('p', { class: 'notice is-table' }, `Warning: ${warning}`)),
  );
}

function drawUnexamined({ unexamined }: PageData): HTMLElement {
  const rows = element('tbody');
  for (const code of unexamined) rows.append(row(code.address, figure(code.size), code.function ?? '', code.reason));
  return element(
    'details',
    { id: 'unexamined' },
    element('summary', {}, `Code that could not be searched (${figure(unexamined.length)})`),
    element('div', { class: 'sheet' }, table(['Address', 'Bytes', 'Function', 'Reason'], rows)),
  );
}

function showPage(data: PageData): void {
  const sites = data.sites.length > 0 && new SiteTable(data, 'sites');
  const classes = data.classes.length > 0 && new ClassBrowser(data.classes, (type) => sites && sites.showCallsOf(type));
  document.title = `${data.title} · vtv-rewrite`;
  document.body.append(
    drawHeader(data),
    element(
      'main',
      {},
      data.standing && drawCoverage(data.summary, data.standing),
      classes && classes.section,
      sites && sites.section,
      data.reads.length > 0 && new SiteTable(data, 'reads').section,
      data.unexamined.length > 0 && drawUnexamined(data),
    ),
  );
  if (!classes) return;
  classes.follow(location.hash);
  addEventListener('hashchange', () => classes.follow(location.hash));
  // A link to the class that is already chosen changes no hash, but must still bring it into view.
  addEventListener('click', ({ target }) => {
    if (target instanceof HTMLAnchorElement && target.hash === location.hash) classes.follow(location.hash);
  });
}

showPage(JSON.parse(document.getElementById('data')!.textContent) as PageData);
