import type { AppBskyGraphGetBlocks as Lexicon } from '@atproto/api'
import { edgesFrom } from '@skyweir/bsky'
import { viewerMethod } from '../method.ts'
import { profilePage } from '../pages/profiles.ts'

export default viewerMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.graph.getBlocks',
  async (params, { db, state, viewer }) => {
    const [blocks, cursor] = await profilePage(state, params, (page) =>
      edgesFrom(db, 'block', viewer.did, page),
    )
    return { blocks, cursor }
  },
)
