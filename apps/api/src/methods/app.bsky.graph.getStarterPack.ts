import type { AppBskyGraphGetStarterPack as Lexicon } from '@atproto/api'
import { hydrateStarterPacks, starterPackView } from '@skyweir/bsky'
import { XrpcError } from '../errors.ts'
import { method } from '../method.ts'
import { withDid } from '../params.ts'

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
