import type { ComAtprotoRepoDescribeRepo as Lexicon } from '@atproto/api'
import { INVALID_HANDLE, listCollections, readDidDocumentOf } from '@skyweir/store'
import { publicMethod } from '../method.ts'
import { requireRepo } from '../params.ts'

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
