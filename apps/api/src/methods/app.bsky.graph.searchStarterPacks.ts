import type { AppBskyGraphSearchStarterPacks as Lexicon } from '@atproto/api'
import { authorOf, basicStarterPack, searchNames } from '@skyweir/bsky'
import { method } from '../method.ts'
import { describedPage } from '../pages/described.ts'
import { ranked } from '../pages/fill.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.graph.searchStarterPacks',
  async (params, { db, state }) => {
    const found = ranked(() => searchNames(db, 'starterPack', params.q))
    const [starterPacks, cursor] = await describedPage(
      state,
      params,
      found,
      (_, uri) => !state.isBlocked(authorOf(uri)) && basicStarterPack(state, uri),
    )
    return { starterPacks, cursor }
  },
)
