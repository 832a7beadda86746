/** The types of Workers declare it as a `const`, which hides the SDK's `globalThis.navigator`. */
declare var navigator: Navigator;
