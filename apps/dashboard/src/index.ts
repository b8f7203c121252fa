// Serves the operator's page, and the overview that the page polls.
//
// - Every file comes from this package or node_modules, so the page needs no CDN, and a checkout no build.
// - The overview is public. Every change goes through the API's admin routes, with the admin token.
import { hash } from 'node:crypto'
import { readdirSync, readFileSync } from 'node:fs'
import { stripTypeScriptTypes } from 'node:module'
import { extname } from 'node:path'
import type { Overview } from '@skyweir/monitor'
import { describeError, promptly } from '@skyweir/runtime'
import type { FastifyInstance } from 'fastify'
import { LRUCache } from 'lru-cache'

const PAGE = new URL('page/', import.meta.url)
/** `.ts` in a checkout, and `.js` in a built package. */
const SCRIPT = extname(import.meta.url)
/** The overview is cached for this long, so that more open pages cause no more queries. */
const OVERVIEW_MS = 1000

const LIBRARIES = {
  preact: import.meta.resolve('preact'),
  'preact/hooks': import.meta.resolve('preact/hooks'),
  htm: import.meta.resolve('htm'),
  uplot: import.meta.resolve('uplot/dist/uPlot.esm.js'),
}
const TYPES: Record<string, string> = { '.css': 'text/css', '.svg': 'image/svg+xml' }

const IMPORT_MAP = JSON.stringify({
  imports: Object.fromEntries(Object.keys(LIBRARIES).map((name) => [name, `./dashboard/lib/${name}.js`])),
})
const POLICY = `default-src 'none'; script-src 'self' 'sha256-${hash('sha256', IMPORT_MAP, 'base64')}'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'`

const HTML = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Skyweir</title>
<link rel="icon" href="dashboard/icon.svg">
${['lib/uplot', 'style', 'pipeline', 'panels', 'forms'].map((name) => `<link rel="stylesheet" href="dashboard/${name}.css">`).join('\n')}
<script type="importmap">${IMPORT_MAP}</script>
<script type="module" src="dashboard/main${SCRIPT}"></script>
<body><noscript>The dashboard needs JavaScript. The same figures are at <a href="status">/status</a>.</noscript></body>
`

export function serveDashboard(server: FastifyInstance, readOverview: () => Promise<Overview>): void {
  const overviews = new LRUCache<'now', Overview>({
    max: 1,
    ttl: OVERVIEW_MS,
    fetchMethod: () => promptly(readOverview()),
  })
  const files = new Map<string, URL | string>([
    ...readdirSync(PAGE).map((name) => [name, new URL(name, PAGE)] as const),
    ...Object.entries(LIBRARIES).map(([name, url]) => [`lib/${name}.js`, new URL(url)] as const),
    ['lib/uplot.css', new URL(import.meta.resolve('uplot/dist/uPlot.min.css'))],
  ])

  server.get('/', (_request, reply) =>
    reply
      .type('text/html; charset=utf-8')
      .headers({ 'content-security-policy': POLICY, 'referrer-policy': 'no-referrer' })
      .send(HTML),
  )
  server.get('/dashboard/overview', (_request, reply) =>
    overviews
      .forceFetch('now')
      .catch((error) => reply.code(503).send({ error: 'Unavailable', message: describeError(error) })),
  )
  server.get<{ Params: { '*': string } }>('/dashboard/*', ({ params: { '*': name } }, reply) => {
    const file = files.get(name)
    if (file === undefined) return reply.callNotFound()
    const text = typeof file === 'string' ? file : readText(file)
    files.set(name, text)
    return reply
      .type(`${TYPES[extname(name)] ?? 'text/javascript'}; charset=utf-8`)
      .header('cache-control', 'no-cache')
      .send(text)
  })
}

function readText(file: URL): string {
  const text = readFileSync(file, 'utf8')
  return file.pathname.endsWith('.ts') ? stripTypeScriptTypes(text) : text
}
