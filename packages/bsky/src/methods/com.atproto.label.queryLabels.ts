import type { ComAtprotoLabelQueryLabels as Lexicon } from '@atproto/api'
import { type LabelKey, queryLabels } from '@skyweir/labels'
import { XrpcError } from '@skyweir/protocol'
import { publicMethod } from '../xrpc/method.ts'
import { badCursor } from '../xrpc/params.ts'

const MAX_PATTERNS = 250

export default publicMethod<Lexicon.QueryParams, { labels: object[]; cursor: string | undefined }>(
  'com.atproto.label.queryLabels',
  async ({ uriPatterns: patterns, sources = [], limit, cursor }, { db }) => {
    if (patterns.length > MAX_PATTERNS)
      throw new XrpcError('InvalidRequest', `uriPatterns may have ${MAX_PATTERNS} items`)
    if (patterns.some((pattern) => /\*./s.test(pattern)))
      throw new XrpcError('InvalidRequest', 'uriPatterns may have a * only at the end')
    const rows = await queryLabels(db, {
      patterns,
      sources,
      after: cursor ? parseCursor(cursor) : undefined,
      limit: limit + 1,
    })
    const last = rows.length > limit ? rows[limit - 1] : undefined
    return {
      labels: rows.slice(0, limit).map(({ value }) => value),
      cursor: last && Buffer.from([last.uri, last.src, last.val].join('\0')).toString('base64url'),
    }
  },
)

function parseCursor(cursor: string): LabelKey {
  const key = Buffer.from(cursor, 'base64url').toString().split('\0')
  if (key.length !== 3) throw badCursor()
  return key as LabelKey
}
