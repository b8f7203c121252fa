import { isDeepStrictEqual } from 'node:util'
import { jsonToLex, lexicons } from '@atproto/api'
import { expect } from 'vitest'

const sortBy = (list, key) => list.toSorted((a, b) => (key(a) < key(b) ? -1 : 1))

/** Methods whose order is a ranking, or is left open by the reference. */
const UNORDERED = /search|getKnownFollowers|getPopularFeedGenerators/

/** Times that each AppView takes from its own clock. */
function isOwnTime(method, key, parent) {
  if (/^(bookmark|draft)\./.test(method))
    return (key === 'createdAt' || key === 'updatedAt') && ('item' in parent || 'draft' in parent)
  return key === 'indexedAt' && /unverified|starterpack-joined/.test(parent.reason)
}

/** The reference leaves open the order of notifications, and of a post's replies, from one millisecond. */
function withTiesSorted(items) {
  const runs = []
  for (const item of items) {
    const at = (item.post ?? item).indexedAt
    if (!at || runs.at(-1)?.at !== at) runs.push({ at, items: [] })
    runs.at(-1).items.push(item)
  }
  return runs.flatMap((run) => sortBy(run.items, (item) => `${(item.post ?? item).uri} ${item.reason}`))
}

/** Without what the two may differ in by nature. */
function normalise(method, body) {
  return JSON.parse(JSON.stringify(body ?? null), function (key, value) {
    if (key === 'cursor' || isOwnTime(method, key, this) || (key === 'id' && 'draft' in this))
      return undefined
    // The reference's search has placeholders for these.
    if (key === 'hitsTotal' || key === 'detectedQueryLanguages') return undefined
    if (key === 'notifications' || key === 'replies') return withTiesSorted(value)
    if (key === 'labels' && Array.isArray(value))
      return sortBy(value, ({ src, uri, val }) => `${src} ${uri} ${val}`)
    // Which five of more are shown is open too.
    if (key === 'knownFollowers')
      return value.count > 5
        ? value.count
        : { ...value, followers: sortBy(value.followers, ({ did }) => did) }
    return value
  })
}

/** The first page, with the items of every later one added. */
async function allPages(both, side, viewer, method, params, options) {
  let whole
  for (let cursor, pages = 0; pages === 0 || cursor; pages++) {
    expect(pages, `${method} has no last page`).toBeLessThan(200)
    const { status, body, headers } = await both.callOne(side, viewer, method, { ...params, cursor }, options)
    if (status !== 200) return { status, error: body.error, ...(status === 400 && { message: body.message }) }
    if (side === 1) lexicons.assertValidXrpcOutput(`app.bsky.${method}`, jsonToLex(body))
    const page = normalise(method, body)
    whole ??= { ...page, rev: headers.get('atproto-repo-rev') }
    for (const [key, items] of Object.entries(page ?? {})) {
      if (pages > 0 && Array.isArray(items)) whole[key].push(...items)
      if (UNORDERED.test(method) && Array.isArray(items))
        whole[key] = sortBy(whole[key], (item) => item.uri ?? item.did)
    }
    cursor = body?.cursor
  }
  return whole
}

function firstDifference(reference, ours, path = '') {
  if (isDeepStrictEqual(reference, ours)) return undefined
  const show = (value) => JSON.stringify(value)?.slice(0, 400)
  const here = `${path}: ${show(reference)} in the reference, and ${show(ours)} here`
  if (!reference || !ours || typeof reference !== 'object' || typeof ours !== 'object') return here
  const keys = [...new Set([...Object.keys(reference), ...Object.keys(ours)])]
  return keys.map((key) => firstDifference(reference[key], ours[key], `${path}/${key}`)).find(Boolean) ?? here
}

/** Makes calls on both AppViews, through all their pages, and collects those whose answers differ. */
export class Comparison {
  readonly differences = []
  /** For each method, how many of its answers had something in them. */
  readonly answered = new Map()
  /** Every `$type`, field name and notification reason that came up, to show what was really compared. */
  readonly seen = new Set()
  private readonly both

  constructor(both) {
    this.both = both
  }

  /** `allow` takes out of both answers what is known to differ. */
  async compare(viewer, method, params = {}, { allow = (answer) => answer, ...options } = {}) {
    const [reference, ours] = await Promise.all(
      [0, 1].map((side) => allPages(this.both, side, viewer, method, params, options)),
    )
    // Skyweir gives the viewer's rev on every method, and the reference on those that a PDS looks at.
    if (reference.rev === null) ours.rev = null
    const difference = firstDifference(allow(reference), allow(ours))
    if (difference)
      this.differences.push(`${method} ${JSON.stringify(params)} as ${viewer ?? 'nobody'}\n  ${difference}`)
    const isEmpty =
      ours.error || Object.values(ours).some((value) => Array.isArray(value) && value.length === 0)
    this.answered.set(method, (this.answered.get(method) ?? 0) + (isEmpty ? 0 : 1))
    JSON.stringify(ours, (key, value) => {
      if (value)
        this.seen.add(typeof value === 'string' && /^(\$type|reason|error|val)$/.test(key) ? value : key)
      return value
    })
    return ours
  }
}
