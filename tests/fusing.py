"""Real tokenizers of each kind, and a way to lead a processor along given tokens."""

import functools

from tests.support import needs

torch = needs("torch")
transformers = needs("transformers")
tokenizers = needs("tokenizers")
ShallowFusion = needs("gramserve_client.transformers").ShallowFusion

torch.set_num_threads(1)
PUBLISHED = {
    "byte-level BPE": "openai/whisper-tiny",
    "SentencePiece": "google-t5/t5-small",
    "WordPiece": "google-bert/bert-base-multilingual-cased",
}
KINDS = [*PUBLISHED, "byte fallback"]


@functools.cache
def tokenizer_of(kind):
    if kind in PUBLISHED:
        return transformers.AutoTokenizer.from_pretrained(PUBLISHED[kind])
    return _with_byte_fallback()


def _with_byte_fallback():
    """SentencePiece as Llama has it. It spells most characters in bytes."""
    pieces = ["<unk>", "</s>", *(f"<0x{byte:02X}>" for byte in range(256)), *"▁aehnorstAN"]
    pieces += ["▁the", "▁New", "▁York", "▁A", "at", "▁c", "nn"]
    scored = [(piece, -9.0 if piece.startswith("<") else -1.0) for piece in pieces]
    made = tokenizers.Tokenizer(tokenizers.models.Unigram(scored, 0, True))
    made.pre_tokenizer = tokenizers.pre_tokenizers.Metaspace()
    steps = tokenizers.decoders
    made.decoder = steps.Sequence([steps.Replace("▁", " "), steps.ByteFallback(), steps.Fuse()])
    return transformers.PreTrainedTokenizerFast(
        tokenizer_object=made, unk_token="<unk>", eos_token="</s>"
    )


def cut(tokenizer, text):
    return tokenizer.encode(text, add_special_tokens=False)


def end_of(tokenizer):
    return tokenizer.sep_token_id if tokenizer.eos_token is None else tokenizer.eos_token_id


def gains(fusion, tokenizer, tokens):
    """Give what each token gains, and then the end token, in a new call of a decoder."""
    row, found = [end_of(tokenizer)], []
    for token in [*tokens, end_of(tokenizer)]:
        fused = fusion(torch.tensor([row]), torch.zeros(1, len(tokenizer) + 3))
        found.append(fused[0, token].item())
        row.append(token)
    return found


def tiny_t5(tokenizer):
    """It has random weights."""
    torch.manual_seed(0)
    ids = {"vocab_size": len(tokenizer), "pad_token_id": 0, "eos_token_id": end_of(tokenizer)}
    sizes = {"d_model": 16, "d_kv": 8, "d_ff": 16, "num_layers": 1, "num_heads": 2}
    config = transformers.T5Config(decoder_start_token_id=0, **sizes, **ids)
    return transformers.T5ForConditionalGeneration(config).eval()
