import type { AppBskyBookmarkCreateBookmark as Lexicon } from '@atproto/api'
import { addBookmark } from '@skyweir/bsky'
import { ownerMethod } from '../method.ts'
import { requireSubject } from '../params.ts'

export default ownerMethod<Lexicon.InputSchema>(
  'app.bsky.bookmark.createBookmark',
  async ({ uri, cid }, { db, viewer }) =>
    addBookmark(db, viewer, await requireSubject(db, 'uri', uri, 'post', 'UnsupportedCollection'), cid),
)
