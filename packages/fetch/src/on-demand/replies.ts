// Fetches the replies to a post that are older than the index, using the hint AppView to find them.

import { formatRecordUri, parseRecordUri, type RecordUri } from '@skyweir/protocol'
import { getRecords } from '@skyweir/store'
import type { Hints } from '../hints.ts'
import { fieldOf, type MissContext, type MissOf, storeFound } from './context.ts'
import { readIndexStates } from './index-state.ts'
import { mostOf } from './most-of.ts'

/** The limit for one call. The replies nearest the anchor are taken, and opening one of them fetches more. */
const MAX_NEW_REPLIES = 100
const MAX_HINTED_REPLIES = 2000
/** Once one reply is stored, the caller waits only `grace` longer for the others. */
const WAIT_MS = { limit: 30_000, grace: 1000 }

/**
 * Stores a hinted reply only if its proven record replies to the anchor, or to another reply that passed this
 * check.
 */
export async function fetchReplies(
  context: MissContext,
  hints: Hints,
  miss: MissOf<'replies'>,
): Promise<boolean> {
  const { db, log } = context.ingest.context
  const anchor = formatRecordUri(miss)
  const hinted = (await hints.replies(anchor, miss.depth))
    .slice(0, MAX_HINTED_REPLIES)
    .map((reply) => ({ ...reply, ...(parseRecordUri(reply.uri) as RecordUri) }))
  const [states, stored] = await Promise.all([readIndexStates(db, hinted), getRecords(db, hinted)])
  const parents = new Map(stored.map(({ uri, value }) => [uri, parentOf(value)]))
  const isInThread = new Map([[anchor, Promise.resolve(true)]])
  const fetches: Promise<boolean>[] = []

  for (const [index, reply] of hinted.entries()) {
    const { uri, did, parent } = reply
    const parentIsIn = isInThread.get(parent)
    const { mayFetch, record } = states[index] ?? {}
    if (!parentIsIn) continue
    if (parents.get(uri) === parent) isInThread.set(uri, parentIsIn)
    if (!mayFetch || record !== 'unknown' || fetches.length === MAX_NEW_REPLIES) continue
    const fetch = context.strangers
      .read(did, async (reader) => {
        const proven = await reader.proveOne(reply)
        if (parentOf(proven.content?.value) !== parent) return false
        const [all, isIn] = await Promise.all([context.writer.withGates(reader, [proven]), parentIsIn])
        if (isIn) void context.prefetch([{ kind: 'account', did }])
        return isIn && storeFound(context, did, all)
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
