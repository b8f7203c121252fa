import type { AppBskyGraphGetStarterPack as Lexicon } from '@atproto/api'
import { XrpcError } from '@skyweir/protocol'
import { hydrateStarterPacks } from '../hydration/starter-packs.ts'
import { starterPackView } from '../views/described.ts'
import { method } from '../xrpc/method.ts'
import { withDid } from '../xrpc/params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.graph.getStarterPack',
  async (params, call) => {
    const { state } = call
    const uri = await withDid(call, params.starterPack)
    const starterPack = starterPackView(state, uri, await hydrateStarterPacks(state, [uri]))
    if (!starterPack) throw new XrpcError('InvalidRequest', 'Starter pack not found')
    return { starterPack }
  },
)
