import { formatRecordUri, parseRecordUri, type RecordUri } from '@skyweir/protocol'
import { getRecords } from '@skyweir/store'
import type { Hints } from '../hints.ts'
import { type Errand, fieldOf, keep, type MissOf } from './errand.ts'
import { mostOf } from './most-of.ts'
import { readStandings } from './standing.ts'

/** For one call. The nearest are taken, and opening a reply goes on from there. */
const MAX_NEW_REPLIES = 100
const MAX_HINTED_REPLIES = 2000
/** The caller goes on without the replies whose hosts are this much slower than the first. */
const WAIT_MS = { limit: 30_000, grace: 1000 }

/** Stores a hinted reply only if it really answers the anchor, or answers a reply that does. */
export async function fetchReplies(errand: Errand, hints: Hints, miss: MissOf<'replies'>): Promise<boolean> {
  const { db, log } = errand.ingest.context
  const anchor = formatRecordUri(miss)
  const hinted = (await hints.replies(anchor, miss.depth))
    .slice(0, MAX_HINTED_REPLIES)
    .map((reply) => ({ ...reply, ...(parseRecordUri(reply.uri) as RecordUri) }))
  const [standings, stored] = await Promise.all([readStandings(db, hinted), getRecords(db, hinted)])
  const parents = new Map(stored.map(({ uri, value }) => [uri, parentOf(value)]))
  const isInThread = new Map([[anchor, Promise.resolve(true)]])
  const fetches: Promise<boolean>[] = []

  for (const [index, reply] of hinted.entries()) {
    const { uri, did, parent } = reply
    const parentIsIn = isInThread.get(parent)
    const { mayFetch, record } = standings[index] ?? {}
    if (!parentIsIn) continue
    if (parents.get(uri) === parent) isInThread.set(uri, parentIsIn)
    if (!mayFetch || record !== 'unknown' || fetches.length === MAX_NEW_REPLIES) continue
    const fetch = errand.strangers
      .read(did, async (reader) => {
        const proven = await reader.proveOne(reply)
        if (parentOf(proven.content?.value) !== parent) return false
        const [all, isIn] = await Promise.all([errand.writer.withGates(reader, [proven]), parentIsIn])
        if (isIn) void errand.prefetch([{ kind: 'account', did }])
        return isIn && keep(errand, did, all)
      })
      .catch((error) => {
        log.debug({ uri, error: String(error) }, 'could not fetch a hinted reply')
        return false
      })
    isInThread.set(uri, fetch)
    fetches.push(fetch)
  }
  await mostOf(fetches, WAIT_MS.limit, WAIT_MS.grace)
  return fetches.length > 0
}

function parentOf(post: unknown): unknown {
  return fieldOf(post, 'reply', 'parent', 'uri')
}
