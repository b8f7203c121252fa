import type { ComAtprotoRepoGetRecord as Lexicon } from '@atproto/api'
import { findAccounts, getRecord } from '@skyweir/store'
import { XrpcError } from '../errors.ts'
import { publicMethod } from '../method.ts'

export default publicMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'com.atproto.repo.getRecord',
  async ({ repo, collection, rkey, cid }, { db, misses }) => {
    const [account] = await findAccounts(db, [repo])
    const record = account?.active ? await getRecord(db, account, collection, rkey) : undefined
    if (!record) misses.note([{ did: account?.did ?? repo, collection, rkey }])
    if (!record || (cid !== undefined && cid !== record.cid)) {
      throw new XrpcError('RecordNotFound', `Could not locate record: at://${repo}/${collection}/${rkey}`)
    }
    return { uri: record.uri, cid: record.cid, value: record.value }
  },
)
