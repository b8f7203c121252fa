import type { ComAtprotoRepoDescribeRepo as Lexicon } from '@atproto/api'
import { readDidDocumentOf } from '@skyweir/identity'
import { INVALID_HANDLE, listCollections } from '@skyweir/store'
import { publicMethod } from '../xrpc/method.ts'
import { requireRepo } from '../xrpc/params.ts'

export default publicMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'com.atproto.repo.describeRepo',
  async ({ repo }, call) => {
    const account = await requireRepo(call, repo)
    const [didDoc, collections] = await Promise.all([
      readDidDocumentOf(call.db, account),
      listCollections(call.db, account),
    ])
    const { did, handle } = account
    return {
      did,
      handle: handle ?? INVALID_HANDLE,
      handleIsCorrect: handle !== null,
      didDoc: didDoc ?? { id: did },
      collections,
    }
  },
)
