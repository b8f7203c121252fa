import type { AppBskyBookmarkCreateBookmark as Lexicon } from '@atproto/api'
import { addBookmark } from '@skyweir/bsky'
import { ownerMethod } from '../method.ts'
import { requireSubject } from '../params.ts'

export default ownerMethod<Lexicon.InputSchema>(
  'app.bsky.bookmark.createBookmark',
  async ({ uri, cid }, call) =>
    addBookmark(
      call.db,
      call.viewer,
      await requireSubject(call, 'uri', uri, 'post', 'UnsupportedCollection'),
      cid,
    ),
)
