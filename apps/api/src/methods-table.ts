// Every XRPC method that is served, and why Bluesky's other methods are not.
import { BSKY_METHODS, type Method } from '@skyweir/bsky/xrpc'
import { Catalog } from '@skyweir/lexicons'
import { QUERY_METHODS } from '@skyweir/query/methods'

export const METHODS: Method[] = [...BSKY_METHODS, ...QUERY_METHODS]

/** Why the rest of Bluesky's methods are not served. The first that matches applies. */
const MISSING: [RegExp, string][] = [
  [/^app\.bsky\.contact\./, 'it needs a service that verifies phone numbers'],
  [
    /^app\.bsky\.ageassurance\.|^app\.bsky\.unspecced\.\w+AgeAssurance/,
    'it needs a service that checks ages',
  ],
  [/^app\.bsky\.notification\.\w+Push$/, 'it needs a push service'],
  [/^app\.bsky\.video\./, 'it needs a video service'],
  [
    /^app\.bsky\.feed\.(describeFeedGenerator|getFeedSkeleton|sendInteractions)$/,
    "it is a feed generator's method",
  ],
  [/^app\.bsky\.embed\./, 'it needs the standard.site lexicons'],
  [/^app\.bsky\.unspecced\./, "it belongs to Bluesky's own ranking services"],
]

const ACCESS: Record<Method['access'], string> = {
  public: 'Anyone; a token is ignored',
  anyone: 'Anyone, with viewer state if signed in',
  viewer: 'Signed in',
  owner: 'Signed in; private to that account',
}

export function whyMissing(nsid: string): string {
  return MISSING.find(([pattern]) => pattern.test(nsid))?.[1] ?? 'Skyweir has no such method'
}

/** The table in docs/appview.md: every method that is served, and every one of Bluesky's that is not. */
export function methodsTable(): string {
  const catalog = new Catalog()
  const served = new Map(METHODS.map(({ nsid, access }) => [nsid, ACCESS[access]]))
  const nsids = [
    ...new Set([
      ...served.keys(),
      ...catalog.nsids('query', 'procedure').filter((nsid) => nsid.startsWith('app.bsky.')),
    ]),
  ].sort()
  const groups = Map.groupBy(
    nsids,
    (nsid) => `\`${nsid.replace(/\.\w+$/, '')}\` | ${served.get(nsid) ?? `501: ${whyMissing(nsid)}`}`,
  )
  const name = (nsid: string) => `\`${nsid.split('.').at(-1)}\`${catalog.isProcedure(nsid) ? '\\*' : ''}`
  const rows = [...groups].map(([start, group]) => `| ${start} | ${group.map(name).join(', ')} |`)
  return ['| Namespace | For whom | Methods |', '|---|---|---|', ...rows].join('\n')
}
