// What a subscriber asks for, in Jetstream v1's terms.
import type { FeedEvent } from '@skyweir/changefeed'
import type { Query } from '@skyweir/lexicons'
import { isDid, matchesCollection, XrpcError } from '@skyweir/protocol'
import { collectionPattern } from '@skyweir/runtime'
import { z } from 'zod'
import { parsed } from '../errors.ts'

export type EventFilter = (event: FeedEvent) => boolean

export interface Request {
  accepts: EventFilter
  cursor: number | undefined
  /** Whether a cursor that is too old is refused. Otherwise the subscriber starts at the oldest event. */
  strictCursor: boolean
  requireHello: boolean
  compress: boolean
}

const filter = z.object({
  wantedCollections: z.array(collectionPattern).max(100).nullish(),
  wantedDids: z.array(z.string().refine(isDid, 'expected a DID')).max(10_000).nullish(),
  maxMessageSizeBytes: z.number().nullish(),
})
const message = z.object({ type: z.string(), payload: z.unknown().optional() })
const start = z.object({
  cursor: z
    .string()
    .regex(/^\d{1,19}$/, 'expected a time in microseconds')
    .transform(Number)
    .optional(),
  strictCursor: z.enum(['true', 'false']).optional(),
})

export function parseRequest(query: Query, encoding: unknown): Request {
  const list = (name: string) => [query[name] ?? []].flat().filter(Boolean)
  const given = { cursor: query.cursor || undefined, strictCursor: query.strictCursor || undefined }
  const { cursor, strictCursor } = parsed(start, given, 'the query')
  return {
    accepts: toEventFilter({
      wantedCollections: list('wantedCollections'),
      wantedDids: list('wantedDids'),
      maxMessageSizeBytes: Number(query.maxMessageSizeBytes) || 0,
    }),
    cursor,
    strictCursor: strictCursor === 'true',
    requireHello: query.requireHello === 'true',
    compress: query.compress === 'true' || String(encoding).includes('zstd'),
  }
}

/** The new filter in an `options_update` message. Undefined for a message of any other type. */
export function parseUpdate(text: string): EventFilter | undefined {
  let json: unknown
  try {
    json = JSON.parse(text)
  } catch {
    throw new XrpcError('InvalidRequest', 'a message must be JSON')
  }
  const { type, payload } = parsed(message, json, 'the message')
  return type === 'options_update' ? toEventFilter(payload ?? {}) : undefined
}

/** Account and identity events pass any filter of collections. */
function toEventFilter(given: unknown): EventFilter {
  const { wantedCollections, wantedDids, maxMessageSizeBytes } = parsed(filter, given, 'the options')
  const [collections, dids, maxBytes] = [
    wantedCollections ?? [],
    new Set(wantedDids),
    maxMessageSizeBytes ?? 0,
  ]
  return (event) => {
    const { change } = event
    if (dids.size > 0 && !dids.has(change.did)) return false
    if (
      change.kind === 'commit' &&
      collections.length > 0 &&
      !matchesCollection(collections, change.collection)
    )
      return false
    return maxBytes <= 0 || event.json.length <= maxBytes
  }
}
