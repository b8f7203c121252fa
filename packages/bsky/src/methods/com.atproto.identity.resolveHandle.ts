import type { ComAtprotoIdentityResolveHandle as Lexicon } from '@atproto/api'
import { XrpcError } from '@skyweir/protocol'
import { publicMethod } from '../xrpc/method.ts'
import { findAccount, toDids } from '../xrpc/params.ts'

export default publicMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'com.atproto.identity.resolveHandle',
  async ({ handle }, call) => {
    const account = await findAccount(call, handle)
    // A handle can be confirmed even where its account's PDS does not answer.
    const [did] = account ? [account.active && account.did] : await toDids(call, [handle])
    if (!did) throw new XrpcError('HandleNotFound', 'Unable to resolve handle')
    return { did }
  },
)
