using static TorchSharp.torch;

namespace AtisTagger;

internal sealed record Sentence(string[] Words, string[] Tags);

/// <summary>
/// ATIS as <c>train.iob</c> and <c>test.iob</c>: on each line the words, a tab, and one tag for each word, the last being the intent.
/// </summary>
internal sealed class Corpus
{
    public const long NoTag = -100;

    private const int Padding = 0;
    private const int Unknown = 1;

    private readonly HashSet<string> _rare;

    public Corpus(string folder)
    {
        Train = Read(Path.Combine(folder, "train.iob"));
        Test = Read(Path.Combine(folder, "test.iob"));
        KeyValuePair<string, int>[] counts = [.. Train.SelectMany(sentence => sentence.Words).CountBy(word => word)];
        Words = ((string[])["<pad>", "<unknown>", .. counts.Select(count => count.Key)]).Index()
            .ToDictionary(word => word.Item, word => word.Index);
        _rare = [.. counts.Where(count => count.Value == 1).Select(count => count.Key)];
        Tags = [.. Train.SelectMany(sentence => sentence.Tags).Distinct()];
    }

    public Sentence[] Train { get; }

    public Sentence[] Test { get; }

    public Dictionary<string, int> Words { get; }

    public List<string> Tags { get; }

    /// <summary>
    /// With <paramref name="random"/>, half of the rare words read as unknown, so that the model learns what to do with those.
    /// </summary>
    public (Tensor Words, Tensor Tags) Batch(Sentence[] sentences, Random? random = null)
    {
        int length = sentences.Max(sentence => sentence.Words.Length);
        long[,] words = new long[sentences.Length, length], tags = new long[sentences.Length, length];
        for (int row = 0; row < sentences.Length; row++)
        {
            for (int at = 0; at < length; at++)
            {
                string? word = sentences[row].Words.ElementAtOrDefault(at);
                words[row, at] = word is null ? Padding
                    : _rare.Contains(word) && random?.Next(2) == 0 ? Unknown
                    : Words.GetValueOrDefault(word, Unknown);
                tags[row, at] = word is null ? NoTag : Tags.IndexOf(sentences[row].Tags[at]);
            }
        }

        return (tensor(words), tensor(tags));
    }

    private static Sentence[] Read(string path)
    {
        Sentence[] sentences = [.. File.ReadLines(path).Index().Where(line => !string.IsNullOrWhiteSpace(line.Item)).Select(line =>
            line.Item.Split('\t', StringSplitOptions.RemoveEmptyEntries)
                .Select(side => side.Split(' ', StringSplitOptions.RemoveEmptyEntries)).ToArray() is [var words, [_, ..] tags]
                && words.Length == tags.Length
                ? new Sentence([.. words.Select(word => string.Concat(word.Select(c => char.IsDigit(c) ? '0' : c)))], [.. tags[..^1], "O"])
                : throw new InvalidDataException($"{path}:{line.Index + 1}: a line is words, a tab, and as many tags."))];
        return sentences.Length > 0 ? sentences : throw new InvalidDataException($"{path} holds no sentences.");
    }
}
