using System.Globalization;
using System.Text;
using System.Text.RegularExpressions;
using CsCheck;
using SparCml.Learning;
using SparCml.Learning.Linear;

namespace SparCml.Tests.Learning;

public sealed partial class DataFileTests : IDisposable
{
    private static readonly TrainingOptions s_short = new() { Epochs = 6, BatchSize = 500, Lambda = 0.01 };

    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public async Task Every_way_of_writing_the_data_gives_the_same_model()
    {
        string[] lines = [.. Rows.Generate(6000), "+1"];
        string text = lines.Text();
        byte[] bytes = Encoding.UTF8.GetBytes(text);
        Dictionary<string, byte[]> variants = new Dictionary<string, string>
        {
            ["from zero"] = Index().Replace(text, match => $"{int.Parse(match.Value, CultureInfo.InvariantCulture) - 1}"),
            ["unsorted"] = lines.Select(line => line.Split(' '))
                .Select(fields => string.Join(' ', [fields[0], .. Enumerable.Reverse(fields[1..])])).Text(),
            ["annotated"] = lines.Select(line => $"\n# a comment\n {line[..2]}\tqid:7  {line[2..]} 9999:0 # more").Text().TrimEnd(),
            ["windows"] = "\uFEFF" + text.ReplaceLineEndings("\r\n"),
            ["old mac"] = lines.Select(line => $"{line} # more").Text().ReplaceLineEndings("\r"),
            ["other labels"] = text.Replace("-1", "1.0").Replace("+1", "2"),
            ["exponents"] = text.Replace(":0.25", ":2.5E-1").Replace(":0.5", ":+.5"),
        }.ToDictionary(variant => variant.Key, variant => Encoding.UTF8.GetBytes(variant.Value));
        variants["utf-16"] = [.. Encoding.Unicode.Preamble, .. Encoding.Unicode.GetBytes(text)];
        variants["utf-16be"] = Encoding.BigEndianUnicode.GetBytes(text);
        variants["gzip"] = [.. Packed.Gzip(bytes[..1000]), .. Packed.Gzip([]), .. Packed.Gzip(bytes[1000..]), .. new byte[700]];
        variants["bzip2"] = [.. Packed.Bzip2(bytes[..1000]), .. Packed.Bzip2(bytes[1000..])];
        variants["zstd"] = [.. Packed.Zstd(bytes[..1000]), .. Packed.Zstd(bytes[1000..])];
        variants["zip"] = Packed.Zip(bytes);
        foreach ((int part, string[] rows) in lines.Chunk(1300).Index())
            _scratch.Write($"folder/day={part / 2}/part-{part}", rows.Text());
        _scratch.Write("folder/_SUCCESS", "not data");

        TrainingResult clean = await Training.RunAsync(_scratch.Write("clean", text), 1, s_short);
        CultureInfo.CurrentCulture = CultureInfo.GetCultureInfo("de-DE");
        foreach (string path in variants.Select(variant => _scratch.Write(variant.Key, variant.Value)).Append(_scratch["folder"]))
        {
            TrainingResult result = await Training.RunAsync(path, 3, s_short with { Threads = 2 });
            Training.AssertSameModel(clean, result, path);
            Assert.Equal((clean.Rows, clean.NonZeros, path.EndsWith("zero", StringComparison.Ordinal) ? 0 : 1),
                (result.Rows, result.NonZeros, result.Model.IndexBase));
            Assert.Equal(path.EndsWith("labels", StringComparison.Ordinal) ? ["1.0", "2"] : ["-1", "+1"], result.Model.Labels);
        }
    }

    [Theory]
    [InlineData("1 4:1 2:1 4:2", "index 4 is repeated")]
    [InlineData("1 4:NaN", "the value in '4:NaN' is not a finite number")]
    [InlineData("1 4:1e39", "the value in '4:1e39' is not a finite number")]
    [InlineData("1 4:0,5", "'4:0,5' has a comma; write a decimal point")]
    [InlineData("1,0.5,3", "this looks like CSV")]
    [InlineData("spam 4:1", "the label 'spam' is not a finite number")]
    [InlineData("1 -4:1", "the index in '-4:1' is not a whole number")]
    [InlineData("1 99999999999999999999:1", "the index in '99999999999999999999:1' is not a whole number")]
    [InlineData("1 4", "'4' is not index:value")]
    [InlineData("1 4:", "the value in '4:' is not")]
    [InlineData("1,3 4:1", "the line has several labels ('1,3')")]
    [InlineData("500 3000 2", "this looks like a header")]
    [InlineData("1 |words a:1 b", "this looks like Vowpal Wabbit's format")]
    [InlineData("1:-2 4:1", "the weight in '1:-2' is not a finite number of 0 or more")]
    public async Task A_bad_line_is_reported_with_its_true_number(string line, string cause)
    {
        string text = Rows.Generate(7000).Concat(["", "# comment", line]).Concat(Rows.Generate(3000)).Append("later trouble").Text();
        foreach (string path in (string[])[_scratch.Write("plain", text),
            _scratch.Write("packed", Packed.Gzip(Encoding.UTF8.GetBytes(text)))])
            Assert.StartsWith($"{path}:7003: {cause}", await Training.FailAsync<InvalidDataException>(path, new() { Threads = 2 }));
    }

    [Fact]
    public async Task A_line_without_a_label_does_not_pass_for_one_with_a_weight()
    {
        string path = _scratch.Write("plain", Rows.Generate(7000).Append("4:1 5:1").Concat(Rows.Generate(3000)).Text());
        Assert.StartsWith(
            $"{path}:7001: the line starts with '4:1', and has no label", await Training.FailAsync<InvalidDataException>(path));
        Assert.Contains(
            "'1:0.5' is read as label:weight", Assert.Single(await Training.WarningsAsync(_scratch.Write("few", "-1 1:1\n1:0.5 2:1\n"))));
    }

    [Fact]
    public async Task A_file_that_is_unusable_as_a_whole_says_why()
    {
        byte[] bytes = Encoding.UTF8.GetBytes(Rows.Generate(500).Text());
        Assert.EndsWith("holds no rows.", await Training.FailAsync<InvalidDataException>(_scratch.Write("empty", "")));
        Assert.Contains(
            "every row has the label 1.0", await Training.FailAsync<InvalidDataException>(_scratch.Write("single", "1.0 1:1\n1 2:1\n")));
        Assert.Contains(
            "it is a tar archive", await Training.FailAsync<InvalidDataException>(_scratch.Write("t", Packed.Gzip(Packed.Tar(bytes)))));
        Assert.Contains(
            "of several files", await Training.FailAsync<InvalidDataException>(_scratch.Write("zip", Packed.Zip(bytes, bytes))));
    }

    [Theory]
    [InlineData("README", "These rows were collected in spring, by hand.", "is no LIBSVM text")]
    [InlineData("rows.svm.weight", "1\n2\n1\n", "If it holds weights")]
    [InlineData("a.weight", "0.5\n2\n", "If it holds weights")]
    public async Task A_file_in_the_folder_that_is_not_data_is_named_with_what_to_do(string name, string text, string cause)
    {
        _scratch.Write("folder/rows.svm", Rows.Generate(50).Text());
        string stray = _scratch.Write($"folder/{name}", text);
        string error = await Training.FailAsync<InvalidDataException>(_scratch["folder"]);
        Assert.StartsWith(stray, error);
        Assert.Contains(cause, error);
        Assert.Contains("move it out of the folder", error);
    }

    [Fact]
    public async Task Ranks_that_see_different_files_under_one_path_are_told_so()
    {
        string[] paths = [_scratch.Write("a/rows.svm", "1 1:1\n-1 2:1\n"), _scratch.Write("b/rows.svm", "1 1:1\n-1 3:1\n")];
        await using LocalGroup group = await LocalGroup.StartAsync(2);
        InvalidDataException[] errors = await group.OnAll(
            rank => Assert.ThrowsAsync<InvalidDataException>(() => LinearTrainer.TrainAsync(rank, paths[rank.Rank])));
        Assert.All(errors, error => Assert.StartsWith($"Ranks 0 and 1 see different data, first at {paths[0]}.", error.Message));
    }

    [Fact]
    public async Task Data_that_parses_but_looks_mistaken_gets_a_warning()
    {
        string train = _scratch.Write("train", "1 1:1 3:1\n-1 2:1\n");
        Task<List<string>> TestOn(string rows) =>
            Training.WarningsAsync(train, new() { Solver = Solver.Auto, TestPath = _scratch.Write("test", rows) });
        Assert.Empty(await TestOn("+1 1:1\n-1.0 7:1\n"));
        Assert.StartsWith("The model counts its indices from 1", Assert.Single(await TestOn("1 0:1 2:1\n-1 1:1\n")));
        Assert.Contains("0 is not one of the model's labels", Assert.Single(await TestOn("1 1:1\n0 2:1\n")));
        Assert.EndsWith(
            "use --loss squared.", Assert.Single(await Training.WarningsAsync(_scratch.Write("amounts", "0.5 1:1\n1.25 2:1\n7 3:1\n"))));
    }

    [Fact]
    public void Numbers_parse_as_the_runtime_parses_them() =>
        Gen.Select(Gen.Double[-1e6, 1e6], Gen.OneOfConst("R", "F1", "F6", "G4", "E3", "0.##########")).Holds(
            c =>
            {
                string number = c.Item1.ToString(c.Item2, CultureInfo.InvariantCulture);
                var piece = new Piece(0, 0);
                new LibSvmParser(false, false).Parse(Encoding.UTF8.GetBytes($"{number} 1:1\n"), piece);
                Assert.Equal(double.Parse(number, CultureInfo.InvariantCulture), piece.Rows[0].Label);
            },
            count: 2000);

    [GeneratedRegex(@"\d+(?=:)")]
    private static partial Regex Index();
}
