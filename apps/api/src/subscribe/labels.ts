// `com.atproto.label.subscribeLabels`: every followed labeler's labels in one stream, with Skyweir's own
// seqs.
import { readHistory, readLastSeq } from '@skyweir/labels'
import { encodeFrame, XrpcError } from '@skyweir/protocol'
import { pause } from '@skyweir/runtime'
import { LRUCache } from 'lru-cache'
import type { ApiContext } from '../context.ts'
import type { Subscription } from './subscription.ts'

const PAGE = 500
const POLL_MS = 100
const CACHED_PAGES = 32

export function subscribeLabels({ reads }: ApiContext): Subscription {
  // Subscribers at the same cursor share one query.
  const pages = new LRUCache<number, { frames: Buffer[]; last: number }>({
    max: CACHED_PAGES,
    ttl: POLL_MS / 2,
    ignoreFetchAbort: true,
    async fetchMethod(after) {
      const rows = await readHistory(reads, after, PAGE)
      const frames = rows.flatMap(({ seq, value }) =>
        value ? encodeFrame({ op: 1, t: '#labels' }, { seq, labels: [value] }) : [],
      )
      return { frames, last: rows.at(-1)?.seq ?? after }
    },
  })
  return async ({ query: { cursor } }) => {
    if (cursor !== undefined && !/^\d{1,15}$/.test(String(cursor)))
      throw new XrpcError('InvalidRequest', 'cursor must be a whole number')
    const newest = await readLastSeq(reads)
    return async (outlet) => {
      let after = Number(cursor ?? newest)
      if (after > newest) {
        const error = new XrpcError('FutureCursor', `The newest seq is ${newest}`)
        await outlet.send([encodeFrame({ op: -1 }, { error: error.error, message: error.message })], true)
        throw error
      }
      while (!outlet.signal.aborted) {
        const { frames, last } = await pages.forceFetch(after)
        await outlet.send(frames, true)
        if (last === after) await pause(POLL_MS, outlet.signal)
        after = last
      }
    }
  }
}
