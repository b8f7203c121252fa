import type { ComAtprotoIdentityResolveHandle as Lexicon } from '@atproto/api'
import { findAccounts } from '@skyweir/store'
import { XrpcError } from '../errors.ts'
import { publicMethod } from '../method.ts'

export default publicMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'com.atproto.identity.resolveHandle',
  async ({ handle }, { db }) => {
    const [account] = await findAccounts(db, [handle])
    if (!account?.active) throw new XrpcError('HandleNotFound', 'Unable to resolve handle')
    return { did: account.did }
  },
)
