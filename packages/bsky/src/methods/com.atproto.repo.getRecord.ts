import type { ComAtprotoRepoGetRecord as Lexicon } from '@atproto/api'
import { isValidRecordKey } from '@atproto/syntax'
import { findAccounts } from '@skyweir/identity'
import { XrpcError } from '@skyweir/protocol'
import { getRecord } from '@skyweir/store'
import { publicMethod } from '../xrpc/method.ts'
import { toDids } from '../xrpc/params.ts'

export default publicMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'com.atproto.repo.getRecord',
  async ({ repo, collection, rkey, cid }, call) => {
    const read = async (name: string) => {
      const [account] = await findAccounts(call.db, [name])
      return account?.active ? getRecord(call.db, account, collection, rkey) : undefined
    }
    let record = await read(repo)
    const [did] = record || !isValidRecordKey(rkey) ? [] : await toDids(call, [repo])
    if (did) {
      await call.misses.fetchAll([{ kind: 'record', did, collection, rkey }])
      if (call.misses.hasFetched) record = await read(did)
    }
    if (!record || (cid !== undefined && cid !== record.cid)) {
      throw new XrpcError('RecordNotFound', `Could not locate record: at://${repo}/${collection}/${rkey}`)
    }
    return { uri: record.uri, cid: record.cid, value: record.value }
  },
)
