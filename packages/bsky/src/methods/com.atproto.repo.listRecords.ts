import type { ComAtprotoRepoListRecords as Lexicon } from '@atproto/api'
import { isValidRecordKey } from '@atproto/syntax'
import { listRecords } from '@skyweir/store'
import { publicMethod } from '../xrpc/method.ts'
import { badCursor, requireRepo } from '../xrpc/params.ts'

export default publicMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'com.atproto.repo.listRecords',
  async ({ repo, collection, limit, cursor, reverse = false }, call) => {
    if (cursor && !isValidRecordKey(cursor)) throw badCursor()
    const page = { after: cursor || undefined, ascending: reverse, limit: limit + 1 }
    const account = await requireRepo(call, repo)
    const records = await listRecords(call.db, account, collection, page)
    return {
      records: records.slice(0, limit).map(({ uri, cid, value }) => ({ uri, cid, value })),
      cursor: records.length > limit ? records[limit - 1]?.rkey : undefined,
    }
  },
)
